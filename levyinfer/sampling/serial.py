"""The whole method in one process, without Dask or a store. It gives the same numbers."""

from collections.abc import Callable, Iterable, Iterator

from levyinfer.model.problem import Problem
from levyinfer.sampling.chain import Chain
from levyinfer.sampling.corrections import assemble, correct
from levyinfer.sampling.segments import Finished, Span, spans
from levyinfer.sampling.settings import Plan, Settings


def run_serially(
    problem: Problem,
    settings: Settings,
    plan: Plan,
    iterations: int,
    number: int = 0,
    pause: Callable[[], None] = lambda: None,
) -> Iterator[Finished]:
    """The corrected segments of chain `number`, each computed as it is asked for."""
    return run_spans(problem, settings, plan, spans(iterations), number, pause)


def run_spans(
    problem: Problem,
    settings: Settings,
    plan: Plan,
    pieces: Iterable[Span],
    number: int,
    pause: Callable[[], None],
) -> Iterator[Finished]:
    """The same for a chain that is cut elsewhere, which changes its random numbers."""
    chain, states = Chain(problem, settings, plan, number, pause), None
    for span in pieces:
        states, corrections = chain.advance(states, span), None
        if plan.levels.probabilities:
            corrected = correct(problem, plan, number, states.rows, pause)
            corrections = assemble(states, span, [corrected])
        yield span, states, corrections
