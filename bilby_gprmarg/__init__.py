"""Correct and marginalize waveform error in bilby with Gaussian processes.

After Chua, Korsakova, Moore, Gair and Babak, arXiv:1912.11543. The names below are the public
interface. Each is imported when first used, so that the command line starts quickly.
"""

from importlib import import_module, metadata
from typing import Any

_MODULES = {
    "training.build": ["build_training_set"],
    "training.extend": ["extend_training_set"],
    "training.training_set": ["TrainingSet"],
    "training.grids": ["rectangular_grid", "eigenvector_grid"],
    "model.train": ["train"],
    "model.error_model": ["ErrorModel"],
    "model.generator": ["corrected_generator"],
    "likelihood.gpr": ["GPRMarginalizedLikelihood"],
    "likelihood.relative": ["RelativeBinningGPRLikelihood"],
    "likelihood.scalar_variance": ["ScalarVarianceLikelihood"],
    "diagnostics.hyperlikelihood": ["Hyperlikelihood"],
    "diagnostics.validation": ["validate"],
    "diagnostics.plots": [
        "plot_training_points",
        "plot_mismatch",
        "plot_predicted_error",
        "plot_correction",
    ],
    "diagnostics.waveform_plot": ["plot_waveform"],
    "diagnostics.bias": ["cutler_vallisneri_bias"],
    "waveforms.fisher": ["fisher_matrix", "difference_fisher_matrix"],
    "waveforms.overlap": ["overlap"],
    "diagnostics.reweighting": ["reweight"],
    "workflow.refinement": ["refine_training_set"],
    "workflow.analysis": ["reanalyze", "run_analysis"],
    "workflow.several": ["compare_models"],
    "workflow.next_simulation": ["next_simulation"],
    "waveforms.simulations.simulation": ["Simulation"],
    "training.catalogues.catalogue": ["Catalogue"],
    "lisa": ["Channel"],
    "reporting": ["WaveformErrorWarning"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = list(_HOMES)
__version__ = metadata.version("bilby_gprmarg")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
