"""All that the engine may ask of a model, minimize f(x) + P(x) + h(g(x)), by need.

The *image* of x is x followed by every affine function of x that the model needs. It is affine in
x, so steps combine images as they combine points, and pay for the big products once. A derivative
with respect to the image is a *covector*; `pullback` turns it into a gradient.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..numerics.cones.barrier import Barrier
from ..numerics.kkt import ConstraintRows
from ..numerics.labels import Components
from ..numerics.linalg.terms import Term
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.blocks import BlockMatrix
from ..numerics.operators.entries import Entries
from ..numerics.stacked_form import Blocks


@dataclass(slots=True)
class Evaluation:
    """f and g at one image."""

    f: float
    # The size of f's terms before they cancel, for judging rounding.
    magnitude: float
    g: Array
    # Those of each smooth term.
    arguments: list[Array]
    gradients: list[Array]


@dataclass(slots=True)
class ProxTrace:
    """A prox of P with its stages, from which its Jacobian and each member's multiplier follow."""

    x: Array
    before_bounds: Array
    after_bounds: Array
    plane_multipliers: Array | None = None
    # For each scalar term and then each block: the kernel's argument, step and prox.
    calls: list[tuple[Array, Array, Array]] = field(default_factory=list)


class SimplePart(Protocol):
    """P. A prox takes one step for each entry, so scaling is a metric and zeros stay exact."""

    is_zero: bool
    is_separable: bool

    @property
    def is_involved(self) -> Array:
        """For each entry, whether P depends on it."""

    @property
    def is_bounded(self) -> bool:
        """Whether dom P is plainly bounded."""

    @property
    def widths(self) -> Array:
        """For each entry, the distance between its bounds."""

    def value(self, x: Array) -> float: ...
    def prox(self, v: Array, steps: Array) -> Array: ...
    def project_domain(self, v: Array, steps: Array) -> Array: ...
    def trace(self, v: Array, steps: Array) -> ProxTrace: ...

    def envelope_hessian(self, trace: ProxTrace, penalty: Array) -> tuple[Array, list[Term]]:
        """penalty·(I − the prox's Jacobian), as a diagonal and further terms."""

    def conform(self, metric: Array) -> Array:
        """The nearest metric that the prox can take."""

    def pooled(self, entries: Array) -> Array:
        """For each entry, the mean over the entries that must share a penalty with it."""

    def nearest_subgradient(self, x: Array, wanted: Array, known: Array) -> Array:
        """The element of ∂P(x) nearest `wanted` where that is an interval; elsewhere `known`."""

    def conjugate_pair(self, x: Array, nu: Array, metric: Array) -> tuple[Array, Array]:
        """A point, and a subgradient at it that is near ν."""

    def snapped(self, x: Array, nu: Array, metric: Array) -> Array:
        """x in the domain, and exactly on each bound and kink at which ν holds it."""

    def rounding(self, x: Array, nu: Array, metric: Array) -> Array | None:
        """A bound on the rounding error in a ν that was computed as metric·(v − prox(v))."""

    def recession(self, direction: Array, metric: Array) -> tuple[Array, float]:
        """A nearby direction along which P grows at most linearly, and its slope."""

    def is_on_edge(self, v: Array, is_normal: bool) -> Array:
        """For each entry, whether a direction or a normal is on the curved boundary of its cone."""

    def values(self, x: Array) -> Array:
        """P's terms, each at the first entry that it reads."""

    def marks(self) -> list[Array]:
        """For each entry, the distances from zero at which its bounds and terms act."""

    def term_slopes(self, subgradient: Array) -> Array:
        """The slope of the terms, but not of the sets, given the size of a subgradient."""

    def room_at(self, x: Array) -> tuple[Array, Array]:
        """For each entry, the distance to its kinks and bounds, and if it is off the bounds."""


class RowBlock(Protocol):
    """Rows of g on which h is k terms or constraints of d rows each."""

    span: slice
    shape: tuple[int, int]
    is_constraint: bool

    def value(self, s: Array) -> float:
        """h(s), but zero for a constraint."""

    def values(self, s: Array) -> Array:
        """That of each term. The block must not be a constraint."""

    def project_domain(self, v: Array) -> Array: ...

    def own_hessian(self, s: Array) -> BlockMatrix | None:
        """∇²h(s), if the block is a term and has one there."""

    def separating_normal(self, g: Array, sizes: Array) -> tuple[Array, Array]:
        """For each cone, the normal n at a point s of the domain near g, and n·(g − s) ≥ 0."""

    def is_on_edge(self, v: Array, is_normal: bool) -> Array:
        """For each cone, whether a direction or a normal lies on its curved boundary."""

    def nearest(self, g: Array, y: Array, s: Array) -> Array:
        """A point of ∂h*(y) that is at least as near to g as s, which is one."""

    def has_interior(self) -> Array | bool:
        """For each row, whether it is other than an equality."""


class FirstOrder(Protocol):
    """What every stepper needs."""

    size: int
    rows: int
    constant: float
    # Whether f is quadratic and g affine; and whether f and g are both quadratic.
    is_quadratic: bool
    has_quadratic_kernels: bool
    # Convex only by the user's word, so that steps must watch for negative curvature.
    on_trust: bool

    @property
    def simple(self) -> SimplePart: ...

    @property
    def cost(self) -> float:
        """The work of one first-order step, in multiply-adds of a dense product."""

    @property
    def image_curvature(self) -> Array | None:
        """The Hessian of f with respect to the image, if it is constant and diagonal."""

    def image(self, x: Array, shifted: bool = True) -> Array:
        """The image of a point, or with shifted=False of a direction."""

    def evaluate(self, image: Array, derivatives: bool = True) -> Evaluation: ...

    def covector(self, at: Evaluation, y: Array, objective: float = 1.0) -> Array:
        """That of objective·f + y·g."""

    def pullback(self, covector: Array) -> Array: ...

    def multiplier_step(self, v: Array, penalty: Array) -> tuple[Array, Array, float]:
        """With s = prox_h(v, 1/penalty): the multiplier penalty·(v − s), s, and h(s)."""

    def multiplier_rounding(self, slack: Array, y: Array, penalty: Array) -> Array | None:
        """A bound on the rounding error in a y that came from `multiplier_step`."""


class Coupling(Protocol):
    """h, beyond its prox."""

    @property
    def blocks(self) -> Sequence[RowBlock]: ...

    def project_domain(self, g: Array) -> Array: ...

    def pooled(self, rows: Array) -> Array:
        """For each row, the mean over the rows that must share a penalty with it."""

    def conjugate_pair(self, g: Array, y: Array, penalty: Array) -> tuple[Array, Array]:
        """A point s, and a subgradient of h at it that is near y."""


@dataclass(slots=True)
class DataHints:
    """What the terms say of the sizes of x and of the multipliers. Zero says nothing."""

    # For each entry: where its terms do something; its larger finite bound; the slope of P.
    landmarks: Array
    limits: Array
    entry_slopes: Array
    # For each row: its constant, and the slope of its term.
    offsets: Array
    row_slopes: Array
    linear: Array


# For each term of a group: its place in the image, its value without its weight, that weight, the
# length of its argument, and its degree of homogeneity or NaN.
ObjectiveTerms = tuple[Array, Array, Array, Array, float]


class Measured(Protocol):
    """The sizes of the terms, from which the scaling and the certificate's yardsticks are made."""

    # Whether a smooth term is read by another or by a row, so that Jacobians vary.
    is_nested: bool

    @property
    def hints(self) -> DataHints: ...

    @property
    def curved(self) -> Sequence[RowBlock]:
        """The blocks that are not affine."""

    @property
    def offsets(self) -> Array:
        """The image of x = 0."""

    @property
    def has_own_unit(self) -> Array:
        """For each row, whether it is the argument of a term that is not homogeneous."""

    def components(self, known: Components | None = None) -> Components:
        """The sets of variables that no term links. `known` are those of an earlier model."""

    def objective_terms(
        self, image: Array, at: Evaluation, least_x: Array
    ) -> Iterator[ObjectiveTerms]: ...

    def smooth_lengths(self, scale: Array, components: Components) -> list[Array]:
        """For each smooth term and component, the length of x/scale that its data imply."""

    def may_overflow(self) -> Array:
        """A mask of the image's entries that are arguments of terms other than quadratic."""

    def own_units(self) -> Array:
        """For each entry, the move that changes by 1 the argument of a term that has a unit."""

    def jacobians(self, at: Evaluation) -> tuple[list[LinearMap], list[LinearMap]]:
        """The derivatives in x of each smooth term's argument, and of each block of g."""

    def curvature(self, at: Evaluation, y: Array, arguments: list[LinearMap]) -> Array:
        """About the diagonal of ∇²(f + y·g)."""

    def gradient_squares(self, at: Evaluation, y: Array, arguments: list[LinearMap]) -> Array:
        """For each entry of the gradient, the sum of the squares of the smooth terms in it."""

    def row_squares(self, rows: list[LinearMap], weights: Array) -> Array:
        """Σⱼ ∇gᵢⱼ²·weightsⱼ, averaged within each cone."""

    def column_squares(self, rows: list[LinearMap], weights: Array) -> Array:
        """Σᵢ ∇gᵢⱼ²·weightsᵢ."""


class SecondOrder(Protocol):
    """Hessians and prox Jacobians."""

    @property
    def ridge(self) -> Array:
        """A diagonal matrix that ∇²f is at least, everywhere."""

    @property
    def has_curvature(self) -> bool:
        """Whether the objective has a smooth term, in f or in P."""

    @property
    def is_curved(self) -> Array:
        """For each entry, whether a smooth term of f, or a scalar term of P, depends on it."""

    @property
    def has_only_quadratic_terms(self) -> bool:
        """Whether all those terms are quadratic."""

    def hessian(
        self, at: Evaluation, v: Array, penalty: Array, y: Array, s: Array, floor: float = 0.0
    ) -> list[Term]:
        """That of f + y·g and of h's envelope, where (y, s) is the multiplier step at v.

        The blocks' terms come last. With `floor`, moving a smooth term's argument by its own size
        has at least that much curvature.
        """

    def smooth_hessian(self, at: Evaluation, y: Array, maps: list[LinearMap]) -> list[Term]:
        """The terms of ∇²(f + y·g), given the first list of `jacobians`."""

    def sample_hessian(self, image: Array, penalty: Array) -> list[Term]:
        """Terms with the structure of a Newton step's, for estimating its cost."""


@dataclass(slots=True)
class Linearization:
    """A ConicForm at one (x, y)."""

    objective: float
    g: Array
    # The gradient of f + y·g.
    residual: Array
    # For each smooth term: its argument, its gradient, and its weight in f + y·g.
    arguments: list[Array]
    gradients: list[Array]
    weights: list[Array]


class ConicForm(Protocol):
    """Minimize a smooth f plus hinges of g, subject to the other rows of g lying in cones.

    The rows are equalities, hinges max(low·g, high·g), inequalities g ≥ 0, and the barriers' cones.
    """

    size: int
    rows: int
    equalities: int
    low: Array
    high: Array
    # The number of rows before the cones.
    linear: int
    barriers: list[Barrier]
    cone_spans: list[slice]
    is_quadratic: bool
    # Rows of one entry that keep a smooth term inside its domain, and so must hold at every step.
    domain_rows: Array

    @property
    def constraint_rows(self) -> ConstraintRows:
        """The linear part of g. It is the same object for as long as its entries are."""

    def linearize(self, x: Array, y: Array) -> Linearization: ...

    def hessian(self, at: Linearization) -> list[Term]:
        """That of a quadratic form is the same list for as long as its entries are."""

    def slopes(self, at: Linearization) -> Entries:
        """What the smooth terms add to the Jacobian of g."""

    def at_centres(self, y: Array) -> Linearization:
        """At x = 0, but with each smooth term's argument well inside its domain."""

    def pull_to_centres(self, hessian: list[Term]) -> Array:
        """The right side of the least-squares problem that takes those arguments there."""

    @property
    def domain_columns(self) -> Array:
        """The entry of x in each of `domain_rows`."""

    def meet_domain_rows(self, x: Array, g: Array) -> None:
        """Sets entries of x so that `domain_rows` have the values g."""


class LiftedModel(Protocol):
    is_careful: bool

    @property
    def program(self) -> ConicForm: ...

    def restore(self, x: Array, y: Array, objective: float = 1.0) -> tuple[Array, Array]:
        """The model's x and multipliers. With objective = 0, y is a Farkas ray."""

    def refreshed(self, model: Any) -> LiftedModel | None:
        """For other values of the Parameters; None if the pattern has changed."""

    def has_pattern_of(self, other: Any) -> bool:
        """Whether it came from `other` by `refreshed`, with the same rows, variables and units."""

    def in_units(self, sizes: Array) -> LiftedModel:
        """With these as the units of the program's variables."""


class Liftable(Protocol):
    """Barriers."""

    def equal_blocks(self, units: Array) -> Blocks | None:
        """The lifted model's independent blocks; None if they are of many kinds."""

    def lifted(self, is_careful: bool, units: Array | None = None) -> LiftedModel | None:
        """None if some term has no Hessian and no graph form. `units` guess the sizes of x."""


class Counted(Protocol):
    """The counts from which steps are priced."""

    @property
    def entries(self) -> float:
        """The number of entries in its maps, if they were written out."""

    @property
    def map_cost(self) -> float:
        """The work of one product with its maps."""


class Receding(Protocol):
    """The model at infinity."""

    @property
    def has_objective(self) -> bool: ...

    @property
    def may_be_unbounded(self) -> bool: ...

    @property
    def flattens(self) -> bool:
        """Whether some term tends to its infimum without reaching it, as exp does."""

    @property
    def flattening_rows(self) -> Array:
        """For each row, whether it constrains such a term."""

    @property
    def is_polyhedral(self) -> bool:
        """Whether it is a linear or quadratic program, which attains any finite optimum."""

    @property
    def is_in_curved_set(self) -> Array:
        """For each row, whether its block is an epigraph but not a cone."""

    @property
    def has_only_cones(self) -> bool:
        """Whether every block is homogeneous of degree 1, as the indicator of a cone is."""

    def moves_a_flattening_term(self, ray: Array, column_scale: Array) -> bool: ...

    def at_infinity(
        self, ray: Array, sizes: Array, cancelled: float = 0.0
    ) -> Iterator[tuple[float, float, bool]]:
        """For each term: its slope at infinity along a direction near the ray, how near that is,
        and whether the ray lies on the edge of a curved cone."""

    def without_objective(self) -> Model: ...

    def recession_rows(self, ray: Array) -> Iterator[tuple[LinearMap, Array, Array]]:
        """For each term and block: its map A, A·ray, and the nearest rows that it allows."""


class Restrictable(Protocol):
    """Working sets."""

    def largest_working_set(self, images: int) -> int:
        """How many columns fit in the memory of so many images; 0 if working sets do not suit."""

    def slack_in_subgradient(self, x: Array, nu: Array) -> Array:
        """How far each entry of ν is from the ends of ∂P(x); NaN for an entry that is free."""

    def slack_in_rows(self, g: Array, y: Array) -> Array:
        """How far each row is from the kink at which its multiplier would leave the end of its
        interval. Negative beyond the kink, and NaN for any other multiplier."""

    def with_stored_maps(self) -> Model | None:
        """The same model in a form whose rows can be restricted; None if that would not pay.

        Its maps are stored matrices, and any equalities of P are one more block of rows.
        """

    def with_elastic_rows(self, y: Array, radius: Array) -> Model:
        """The model in which the multiplier of each scalar row stays within `radius` of y. A row
        is then violated if holding it would take a larger multiplier."""

    def rows_by_length(self, is_kept: Array, entries: Array) -> Array:
        """The kept rows, the scalar ones of each block sorted by their nonzeros in `entries`.

        A product with short rows is twice as fast if the processor can predict where each ends.
        """

    def restricted(
        self, entries: Array, image: Array, rows: Array | None = None, y: Array | None = None
    ) -> Model:
        """The model of some entries and rows. The other entries stay as in the image, and the
        multipliers of the other rows as in y."""


class DualBlock(Protocol):
    """Rows `span` of g, which are map·x + offset."""

    span: slice
    map: LinearMap
    offset: Array

    def conjugate_prox(self, v: Array, penalty: Array) -> Array:
        """The prox of h* with the steps `penalty`. The result may be v itself."""

    def slack(self, v: Array, y: Array, penalty: Array) -> Array:
        """A point at which y = conjugate_prox(v, penalty) is a subgradient of h."""


class SaddleForm(Protocol):
    """min over x, max over y of  linear·x + ½x·(diag(ridge) + Q)x + P(x) + y·g(x) − h*(y)."""

    linear: Array
    ridge: Array
    # That of Q, which holds the terms of f that couple entries. It is zero if there are none.
    coupled_diagonal: Array

    @property
    def duals(self) -> Sequence[DualBlock]: ...

    def coupled_product(self, x: Array) -> Array:
        """Qx."""


class Saddle(Protocol):
    """Primal-dual steps."""

    def saddle_form(self) -> SaddleForm:
        """Of a model with a quadratic f and affine rows."""


class Model(
    FirstOrder,
    Coupling,
    Measured,
    SecondOrder,
    Liftable,
    Counted,
    Receding,
    Restrictable,
    Saddle,
    Protocol,
):
    """A compiled model has them all."""
