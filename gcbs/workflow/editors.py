"""The JSON schema of a config, for editors. `make schema` writes it."""

import json
from typing import Any

from pydantic import create_model

from gcbs.config.schema import Name, Sampling, Shared, System
from gcbs.outputs.registry import SECTIONS


def json_schema() -> dict[str, Any]:
    """Return the schema of a config as it is written, for editors."""
    sections: Any = {key: (dict[Name, kind], {}) for key, kind in SECTIONS.items()}  # type: ignore[valid-type]
    config = create_model("Config", __base__=Shared, __doc__=Shared.__doc__, **sections)
    schema = config.model_json_schema()
    inherited = {*System.model_fields, *Sampling.model_fields}
    for kind in SECTIONS.values():
        entry = schema["$defs"][kind.__name__]
        optional = inherited | ({"N"} if "models" in kind.model_fields else set())
        entry["required"] = [key for key in entry.get("required", []) if key not in optional]
        for group, members in (("system", System), ("sampling", Sampling)):
            own = {
                key: {"$ref": f"#/$defs/{kind.__name__}/properties/{key}"}
                for key in entry["properties"]
                if key in members.model_fields
            }
            entry["properties"][group] = {"properties": own, "additionalProperties": False}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
