"""What a cycle computed, with no trace of how."""

from dataclasses import dataclass, field

from fpstab.arithmetic.model import ErrorModel
from fpstab.arithmetic.values import Array
from fpstab.krylov.maps import Opaque, Product
from fpstab.krylov.preconditioners import Preconditioner
from fpstab.krylov.sketches import Sketch

_STEP_OF = {"W": "product", "b": "precond", "S": "sketch", "sls": "lsq", "x": "update"}


@dataclass(frozen=True)
class Factorization:
    """A computed Householder QR of C: the vectors as rows, the triangle, and Qᵀg."""

    reflectors: Array
    triangle: Array
    transformed: Array


@dataclass(frozen=True)
class Relation:
    """[b̂, W] ≈ BH, for as many columns as the basis has."""

    B: Array
    H: Array


@dataclass(frozen=True)
class Refinement:
    """The steps around a cycle: r ≈ 2⁻ᵉ(b − Ax) before it, and x + 2ᵉd after it."""

    b: Array
    before: Array
    after: Array
    shift: int


@dataclass(frozen=True)
class Record:
    """The computed quantities of k iterations for Ad = r. Matrices hold their columns as rows.

    What is None was not recorded, and whatever needs it is not measured.
    """

    A: Product | Opaque
    norm_A: float
    r: Array
    rhs: Array  # b̂
    models: dict[str, ErrorModel]
    flags: dict[str, int | None]  # None where range faults are not recorded
    left: Preconditioner = field(default_factory=Preconditioner)
    has_right: bool = False
    Z: Array | None = None
    products: list[Array] | None = None  # AZ before M_L⁻¹, if there is an M_L
    W: Array | None = None
    S: Sketch | None = None
    C: Array | None = None
    g: Array | None = None
    y: Array | None = None
    d: Array | None = None
    factorization: Factorization | None = None
    relation: Relation | None = None
    refinement: Refinement | None = None
    is_r_computed: bool = False  # by the residual step; otherwise it is the caller's b
    is_sketched: bool = True  # in GMRES, C and g are coordinates in the basis
    unit_shift: int = 0  # the caller's residuals are 2^unit_shift times these

    @property
    def n(self) -> int:
        """The order of A."""
        return len(self.r)

    @property
    def k(self) -> int:
        """The number of iterations."""
        return next((len(a) for a in (self.y, self.Z, self.W, self.C) if a is not None), 0)

    def steps_of(self, key: str) -> tuple[str, ...]:
        """The steps whose errors make up an ε."""
        return (_STEP_OF[key], "precond") if key == "W" and self.left.stages else (_STEP_OF[key],)
