"""A stored recipe knows no key that came later. It gets the values under which its work was done.

They join its defaults, which a run that has begun keeps. A key needs a line here only if its
default is not what the program did before it had that key.
"""

from typing import Any


def upgraded(recipe: dict[str, Any]) -> dict[str, Any]:
    for index, stage in enumerate(recipe.get("stages", ())):
        cycles, where = stage["cycles"], f"stage.{index}"
        if stage["method"] in ("jmi", "rcjmi") and "flattening" not in cycles[0]:
            _settle(recipe, where, cycles, flattening=0.0, illumination_floor=0.01)
            _settle(recipe, "solver", [recipe["tables"]["solver"]], reciprocity=False)
        if stage["method"] == "tfwi" and any(cycle["scheme"] == "nested" for cycle in cycles):
            _settle(recipe, where, cycles, nested_form="printed")
        if stage["method"] == "tomography" and "regularization" not in cycles[0]:
            _settle(recipe, where, cycles, regularization="smoothing")
            recipe["defaults"].setdefault(f"{where}.pick_delay", "survey")
    return recipe


def _settle(recipe: dict[str, Any], where: str, tables: list[Any], **values: Any) -> None:
    for key, value in values.items():
        if tables[0].get(key) is None:
            recipe.setdefault("defaults", {})[f"{where}.{key}"] = value
            for table in tables:
                table[key] = value
