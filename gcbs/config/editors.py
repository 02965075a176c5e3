"""The JSON schema of a config, for editors. `make schema` writes it."""

import json
from typing import Any

from gcbs.config.schema import SECTIONS, Config, Sampling, System


def json_schema() -> dict[str, Any]:
    """The schema of a config as it is written, for editors."""
    schema = Config.model_json_schema()
    inherited = {*System.model_fields, *Sampling.model_fields}
    for kind in SECTIONS.values():
        entry = schema["$defs"][kind.__name__]
        entry["required"] = [key for key in entry["required"] if key not in inherited]
        for group, members in (("system", System), ("sampling", Sampling)):
            own = {k: v for k, v in entry["properties"].items() if k in members.model_fields}
            entry["properties"][group] = {"properties": own, "additionalProperties": False}
    schema["$defs"]["Sweep"]["required"].remove("N")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
