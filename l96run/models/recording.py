"""Record the arithmetic of a user's step once, so that its linearised runs are compiled loops.

At 40 sites nearly all the time of NumPy code goes on making the calls. So the step is run on an array of symbols, which
note each sum and product that they take part in. A symbol has no value: code that branches on the state, or converts
it, raises an error and is not recorded.
"""

import numbers
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from l96run.extension.derivatives import Function
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

kernels = LazyModule("l96run.kernels.recorded")

# Past these, as in a product with a large matrix, NumPy is the quicker. An RK4 step of Lorenz-96 takes 30 a variable.
_OPERATIONS_PER_VARIABLE = 300
_MOST_OPERATIONS = 500_000
_FEWEST_VARIABLES_COUNTED = 20
_OPERATORS = ("add", "sub", "mul", "truediv", "pow")
_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arctan")
"""With the operators before them, these are in the order of the kernels' codes."""


class _Notes:
    """Inputs and results have places from 0, and constants from -1 downwards."""

    def __init__(self, n: int) -> None:
        self.n, self.most = n, min(_OPERATIONS_PER_VARIABLE * max(n, _FEWEST_VARIABLES_COUNTED), _MOST_OPERATIONS)
        self.operations: list[tuple[int, int, int]] = []
        self.constants: dict[float, int] = {}

    def place(self, operand: Any) -> int:
        if isinstance(operand, _Symbol) and operand.notes is self:
            return operand.place
        return self.constants.setdefault(float(operand), -1 - len(self.constants))

    def note(self, code: int, left: Any, right: Any) -> "_Symbol":
        if len(self.operations) >= self.most:
            raise OverflowError("too long to record")
        self.operations.append((code, self.place(left), self.place(right)))
        return _Symbol(self, self.n + len(self.operations) - 1)


def _operation(name: str, is_reflected: bool = False) -> Callable[..., Any]:
    code = (*_OPERATORS, *_FUNCTIONS).index(name)

    def operate(symbol: "_Symbol", other: Any = 0.0) -> Any:
        if not isinstance(other, _Symbol | float | numbers.Real):
            return NotImplemented  # An array then does it for each of its elements.
        return symbol.notes.note(code, other, symbol) if is_reflected else symbol.notes.note(code, symbol, other)

    return operate


class _Symbol:
    """On an array of objects, np.sin calls the method `sin` of each."""

    def __init__(self, notes: _Notes, place: int) -> None:
        self.notes, self.place = notes, place

    __add__, __sub__, __mul__, __truediv__, _to_the = map(_operation, _OPERATORS)
    __radd__, __rsub__, __rmul__, __rtruediv__ = (_operation(name, is_reflected=True) for name in _OPERATORS[:4])
    sqrt, exp, log, sin, cos, tan, sinh, cosh, tanh, arctan = map(_operation, _FUNCTIONS)

    def __neg__(self) -> Any:
        return self * -1.0

    def __pow__(self, exponent: Any) -> Any:
        constant = float(exponent)
        return 1.0 if constant == 0 else self * self if constant == 2 else self._to_the(constant)

    def __bool__(self) -> NoReturn:
        raise TypeError("a symbol has no value")

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("a symbol has no value")


class Recording:
    """A function from n numbers to n, as a list of operations."""

    def __init__(self, function: Function, n: int) -> None:
        notes = _Notes(n)
        results = function(np.array([_Symbol(notes, place) for place in range(n)]))
        outputs = np.array([notes.place(result) for result in results]).reshape(n)
        self.values = np.concatenate([np.zeros(n + len(notes.operations)), list(notes.constants)[::-1]])
        # Unsigned, so that no check for a negative index is compiled.
        operations = np.array(notes.operations, int).reshape(-1, 3)
        operations[:, 1:] %= self.values.size
        self.operations, self.outputs = operations.astype(np.uint32), (outputs % self.values.size).astype(np.uint32)

    def __call__(self, x: Array) -> Array:
        return RecordedRun(self, x[None], 1, 1).states[0]


def recorded(function: Function, n: int) -> Recording | None:
    if 10 * n > _MOST_OPERATIONS:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return Recording(function, n)
        except Exception:  # Code that needs values can fail on symbols in any way.
            return None


class RecordedRun:
    """The Linearisation of a recorded step, with one step a cycle or more."""

    def __init__(self, recording: Recording, inputs: Array, cycles: int, steps: int) -> None:
        self._program, self._places = (steps, recording.operations, recording.outputs), recording.values.size
        self._input_shape, self._slopes = inputs.shape, np.empty((cycles * steps, len(recording.operations), 2))
        self.states = np.empty((cycles, recording.outputs.size))
        inputs = np.ascontiguousarray(inputs, float)
        kernels.integrate(inputs, *self._program, recording.values.copy(), self._slopes, self.states)

    def tangent(self, changes: Array) -> Array:
        cases = np.ascontiguousarray(changes, float).reshape(-1, *self._input_shape)
        out = np.empty((len(cases), *self.states.shape))
        kernels.tangent_sweep(cases, *self._program, np.zeros((self._places, kernels.LANES)), self._slopes, out)
        return out.reshape(changes.shape[:-2] + self.states.shape)

    def adjoint(self, forcing: Array) -> Array:
        out, forcing = np.zeros(self._input_shape), np.ascontiguousarray(forcing, float)
        kernels.adjoint_sweep(forcing, *self._program, np.empty(self._places), self._slopes, out)
        return out
