"""What `init` drafts for data that elastic modelling explains clearly better."""

from fwi_hpc.workflow.appraisal.shear import ElasticTrial
from fwi_hpc.workflow.drafting.lines import key, note


def vs_line(trial: ElasticTrial) -> str:
    return key("vs", trial.setting, "of those that were tried, it fits the top of the model best")


def elastic_stage(
    trial: ElasticTrial, tops: list[float], uniform_density: bool, batches: list[str]
) -> list[str]:
    """In place of the acoustic stage of multiscale FWI, whose bands end at `tops`."""
    why = (
        f"Elastic FWI. Out to {trial.offset:.0f} m, the starting model explains "
        f"{trial.elastic:.0%} of the traces with shear waves, and {trial.acoustic:.0%} without. "
        f"An iteration takes about {trial.cost:.0f} times as long as an acoustic one."
    )
    return [
        *note(why),
        "[[stage]]",
        key("name", "detail"),
        key("method", "fwi"),
        key("engine", "elastic"),
        key("band", {"each": [[0, top] for top in tops]}, "Hz; a cycle for each"),
        key("iterations", 18, "in each cycle"),
        *batches,
        key("parameters", "vp" if uniform_density else "vp-gardner", "vs keeps its ratio to vp"),
        key("offset_power", 0.5, "far traces see deepest"),
        key("time_power", 0.5, "and so do late arrivals"),
        key("smoothing_wavelengths", [0.3, 0.1], "along x and z; hides the gaps between shots"),
    ]
