"""Fill the kernel cache before the tests start."""

from concurrent.futures import ProcessPoolExecutor

import gridtwostage as gts
from tests.operation.support import ROOT


def compile_for(name):
    scenario = gts.load_scenario(ROOT / "configs" / f"{name}.yaml")
    gts.run(gts.override(scenario, iterations=8, eval_samples=8), "ada", jobs=1)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_for, ["unbalanced", "metered"]))
