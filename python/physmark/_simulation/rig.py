"""A plant and its attacker at some step of a run: all of a run's state but the watermarker."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from physmark._arguments import Array
from physmark._backend import core
from physmark._model.realisation import Realisation
from physmark._online.cusum import Cusum
from physmark._online.guard import Guard
from physmark._simulation.attacks import (
    AnyAttack,
    AttackPlan,
    Kind,
    attack_span,
    is_built_in,
    is_compiled_attack,
    plan_attack,
)
from physmark._simulation.copies import TWIN_STREAM, reseeded_copy
from physmark._simulation.forgers import TwinForger, UserForger, actuator_offset
from physmark._simulation.parts import AnyWatermarker, is_compiled, is_known_white
from physmark._simulation.protocols import Attack, Loop

# The core calls it about ten times a second, between steps. It may raise, to end the run.
Tick = Callable[[], object] | None


class Rig:
    """Holds the core's simulation, and the parts of it that are Python objects. It can be pickled.

    `plant` is one of physmark's models, which starts in its steady state, or a user's loop, which
    is stepped in place.
    """

    _origin = 0  # the core's step from which the attack counts its own

    def __init__(self, plant: Realisation | Loop, seed: int, tick: Tick = None) -> None:
        self._plant, self._seed = plant, seed
        self.simulation = self._new_simulation()
        self.simulation.restart(seed, tick)
        self.attack: AnyAttack | None = None
        self._plan: AttackPlan | None = None
        self._forger: UserForger | TwinForger | None = None
        self.loop_has_moved_on = False

    @property
    def _loop(self) -> Loop | None:
        return None if isinstance(self._plant, Realisation) else self._plant

    def _new_simulation(self) -> core.Simulation:
        if isinstance(self._plant, Realisation):
            return self._plant.simulation()
        return core.Simulation(int(self._plant.n_outputs), int(self._plant.n_inputs))

    def branch(self) -> Rig:
        """Return a rig that goes on from here. It shares a user's loop with this one."""
        if self.simulation.broken_off:
            raise ValueError(
                f"This run was broken off in the middle of step {self.simulation.step}, so its "
                "parts are out of step and it cannot be continued."
            )
        if self.loop_has_moved_on:
            raise ValueError(
                "This result has been continued already, and its loop has moved on. Continue the "
                "latest result, or branch from a copy.deepcopy that you take beforehand."
            )
        branch = object.__new__(Rig)
        vars(branch).update(vars(self), simulation=self.simulation.copy())
        return branch

    def reseed(self, seed: int) -> None:
        """Take the future noise from this seed."""
        self._seed = seed
        self.simulation.reseed(seed)

    def set_attack(
        self,
        attack: AnyAttack | None,
        steps: int,
        *,
        origin: int = 0,
        recorded: tuple[Any, Array] | None = None,
        twin: Loop | None = None,
        tick: Tick = None,
    ) -> None:
        """Prepare the attack for the next `steps` steps. A built-in one that is under way goes on.

        The attack counts its steps from `origin`. `recorded` gives the numbers and true readings
        of earlier steps. `twin` is the second loop for a `Twin`; by default it is a copy.
        """
        if attack is None:
            self.attack, self._plan, self._forger = None, None, None
            self.simulation.set_attack(None, tick)
            return
        if is_built_in(attack) and is_built_in(self.attack) and attack == self.attack:
            return
        now, (m, p) = self.simulation.step - origin, self.simulation.sizes
        plan = plan_attack(attack, m, p, now, self._plant).later(origin)
        if not is_built_in(attack):
            shown = min(now + steps, attack_span(attack)[1])
            forger = UserForger(cast(Attack, attack), plan, origin, shown, m)
            forger.recall(now, self._forger, recorded)
            self._forger = forger
        elif plan.kind is Kind.TWIN and self._loop is not None:
            twin = reseeded_copy(self._loop, self._seed, TWIN_STREAM) if twin is None else twin
            plan = plan._replace(kind=Kind.NONE)
            self._forger = TwinForger(twin, plan)
        else:
            self._forger = None
        self.simulation.set_attack(core.Attack(*plan), tick)
        self.attack, self._plan, self._origin = attack, plan, origin

    def runs_python(self, watermarker: AnyWatermarker | None) -> bool:
        """Whether a step with this watermarker calls any Python code."""
        compiled = watermarker is None or is_compiled(watermarker)
        return not compiled or self._loop is not None or self._attack_runs_python

    @property
    def _attack_runs_python(self) -> bool:
        return self.attack is not None and not is_compiled_attack(self.attack)

    def _actuator_offset(self, n_inputs: int, step: int) -> Array | None:
        if isinstance(self._forger, UserForger) and not self._forger.forged(step):
            return None
        return actuator_offset(self.attack, step - self._origin, n_inputs)

    def run(
        self,
        watermarker: Any,
        steps: int,
        summary: core.RunSummary,
        every: int,
        record: Array,
        tick: Tick,
    ) -> None:
        """Take more steps. Add them to `summary`, and every so many of its steps to `record`."""
        if self.runs_python(watermarker):
            offset = partial(self._actuator_offset, self.simulation.sizes[1])
            actuator = offset if self._attack_runs_python else None
            parts = watermarker, is_known_white(watermarker), self._loop, self._forger, actuator
            self.simulation.run_in_python(*parts, steps, summary, every, record.T, tick)
        elif isinstance(watermarker, Cusum):
            engines = watermarker.watermarker, watermarker
            self.simulation.run_summed(*engines, steps, summary, every, record.T, tick)
        else:
            engine = (
                core.NoWatermark(*self.simulation.sizes) if watermarker is None else watermarker
            )
            self.simulation.run(engine, steps, summary, every, record.T, tick)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"simulation": self.simulation.save_state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.simulation = self._new_simulation()
        attack = None if self._plan is None else core.Attack(*self._plan)
        self.simulation.restore_state(state["simulation"], attack)


def record_columns(watermarker: AnyWatermarker | None, n_outputs: int, n_inputs: int) -> int:
    """Return the width of a record, whose columns the core's `run_recorded` lists."""
    tests = 3 + watermarker.n_outputs if isinstance(watermarker, Guard) else 1
    return 2 * (n_outputs + n_inputs) + tests
