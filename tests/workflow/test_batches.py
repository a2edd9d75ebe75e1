import fwi_hpc
from tests.launching import launch, mpich
from tests.workflow.case import history, models
from tests.workflow.test_running import run_for

STAGE = '{ method = "fwi", cycles = 2, iterations = 4, batch_size = 2, batch_iterations = 2 }'


def test_restarts_and_ranks_change_no_bit_of_a_run_in_batches(case, tmp_path):
    config = case.with_stage(STAGE, tmp_path)
    whole, pieces = fwi_hpc.run(config, tmp_path / "whole"), tmp_path / "pieces"
    for rows in 2, 3, 6:
        run_for(rows, config, pieces)
    command = [each if each != case.config else config for each in case.command(pieces)]
    assert launch([*mpich(2), *command]).returncode == 0
    assert history(pieces) == history(whole)
    assert models(pieces) == models(whole)
    assert float(history(whole)[-1]["misfit"]) < 0.5 * float(history(whole)[0]["misfit"])
