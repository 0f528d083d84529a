"""Copies of a user's object that draw random numbers of their own."""

from __future__ import annotations

import copy
import random
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from physmark._backend import core
from physmark._online.copyable import Recipe
from physmark._online.cusum import Cusum
from physmark._online.overrides import BuiltInWatermarker, library_class
from physmark._simulation.parts import AnyWatermarker, is_compiled

_Part = TypeVar("_Part")

# One seed gives independent numbers for each of these uses.
WATERMARKER_STREAM, ATTACK_STREAM, LOOP_STREAM, TWIN_STREAM = range(4)


def derived_seed(seed: int, *uses: int) -> int:
    """Return a seed of 32 bits, which every kind of generator takes."""
    return int(np.random.SeedSequence(seed, spawn_key=uses).generate_state(1)[0])


def reseeded_copy(part: _Part, seed: int, stream: int) -> _Part:
    """Return a deep copy in which every generator of NumPy's or of `random` is seeded anew."""
    duplicate, members = _deep_copy(part)
    _reseed_generators(members, seed, stream)
    return duplicate


class Prototype:
    """A watermarker as it stands, from which each run of a study takes a copy.

    physmark's engines travel as their saved state, even to a thread and even inside a user's
    object. A restored guard first confirms its model, and the results must not depend on where a
    run took place. A subclass that changes nothing in a run stays behind, with its attributes:
    they may not be picklable.
    """

    def __init__(self, watermarker: Any) -> None:
        self._template: Any = None
        self._cusum: Recipe | None = None
        members = [watermarker]
        if not is_compiled(watermarker):
            self._template, members = _deep_copy(watermarker)
        elif isinstance(watermarker, Cusum):
            self._cusum, members = watermarker._engine_recipe(Cusum), [watermarker.watermarker]
        self._recipes: list[Recipe] = [
            engine._engine_recipe(library_class(engine)) for engine in _engines(members)
        ]
        if self._template is not None and self._template.step is watermarker.step:
            warnings.warn(
                f"This {type(watermarker).__name__}'s step is a function stored on the object, so "
                "all the runs share whatever it refers to. Make it a method of the class.",
                stacklevel=3,
            )

    @property
    def compiled(self) -> bool:
        """Whether the watermarker is just one of physmark's engines, perhaps in a Cusum."""
        return self._template is None

    def engines(self) -> list[BuiltInWatermarker]:
        """Return new objects for the engines that the watermarker is, or holds."""
        return [build(*arguments) for build, arguments in self._recipes]

    def copy(self, engines: list[BuiltInWatermarker], seed: int) -> AnyWatermarker:
        """Return a run's copy. `engines` is from the method of that name, and is not changed."""
        duplicate, members = _deep_copy(
            self._whole(engines[0]) if self.compiled else self._template
        )
        _reseed_generators(members, seed, WATERMARKER_STREAM)
        # The first engine gets the seed that it would get on its own, and so the same numbers.
        for index, (engine, source) in enumerate(zip(_engines(members), engines, strict=True)):
            own_seed = derived_seed(seed, WATERMARKER_STREAM, index, 0) if index else seed
            core.restart_engine(engine, source, own_seed)
        return duplicate

    def run_trials(
        self,
        simulation: core.Simulation,
        plan: core.TrialPlan,
        seeds: list[int],
        tick: Callable[[], object] | None,
    ) -> core.TrialOutcomes:
        """Make a run for each seed in the core. The watermarker must be `compiled`."""
        whole = self._whole(self.engines()[0])
        if isinstance(whole, Cusum):
            return simulation.summed_trials(whole.watermarker, whole, plan, seeds, tick)
        return simulation.trials(whole, plan, seeds, tick)

    def _whole(self, engine: BuiltInWatermarker) -> BuiltInWatermarker | Cusum:
        if self._cusum is None:
            return engine
        build, arguments = self._cusum
        cusum: Cusum = build(*arguments)
        cusum._wrap(engine)
        return cusum


def _deep_copy(part: _Part) -> tuple[_Part, list[Any]]:
    """Return a deep copy, and all the new objects that it is made of."""
    memo: dict[int, Any] = {}
    try:
        duplicate = copy.deepcopy(part, memo)
    except Exception as error:  # an object can refuse in many ways
        raise TypeError(
            f"The {type(part).__name__} must be copied, but copy.deepcopy failed on it ({error}). "
            "Give its class a __deepcopy__ method."
        ) from error
    return duplicate, list({id(member): member for member in memo.values()}.values())


def _engines(members: list[Any]) -> list[BuiltInWatermarker]:
    return [member for member in members if isinstance(member, BuiltInWatermarker)]


def _reseed_generators(members: list[Any], seed: int, stream: int) -> None:
    kinds = np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random
    for index, generator in enumerate(member for member in members if isinstance(member, kinds)):
        sequence = np.random.SeedSequence(seed, spawn_key=(stream, index))
        if isinstance(generator, random.Random):
            generator.seed(sequence.generate_state(4).tobytes())
        elif isinstance(generator, np.random.RandomState):
            generator.seed(sequence.generate_state(4))
        else:
            bits: Any = getattr(generator, "bit_generator", generator)
            bits.state = type(bits)(sequence).state
