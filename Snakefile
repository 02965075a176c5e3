# Stochastic resonance in globally coupled bistable systems.
# The rules come with the installed gcbs, so that they always match it. Add your own below.
from gcbs.resources import RULES


include: RULES / "study.smk"


rule all:
    default_target: True
    input:
        study.targets,
