"""What the residuals of a dual problem are measured against.

In the scaled unknowns, forces and displacements have one unit, and a residual bounds the error
in the energy norm. So the yardstick is the energy norm of u. That fails where u has almost no
strain, as when a body only moves rigidly, or a load goes straight into a support. Rounding then
leaves residuals of its own size, and the yardstick grows until `rtol` times it covers them.
"""

from dataclasses import dataclass

# Below these shares of the displacements and of the forces, a residual is rounding.
_DISPLACEMENT_ROUNDING = 1e-13
_FORCE_ROUNDING = 1e-11
# Displacements are believed up to this multiple of the load, which is a slender beam's …
_MOST_COMPLIANCE = 1e5
# … or while their rounding is below this multiple of the error that the strain allows anyway.
_MOST_EXCUSE = 100
# A lever can turn a prescribed motion or a closing gap into this many times as much.
_MOST_LEVERAGE = 1e3
# Forces are believed up to this multiple of the data, as in a thin layer of rubber.
_MOST_CONFINEMENT = 1e6


@dataclass(frozen=True)
class Yardstick:
    """The sizes of one problem's data, all as Euclidean norms in the scaled unknowns.

    Attributes:
        load: that of the load.
        response: that of K⁺f, the displacement under the load alone.
        prescribed: that of the fixed values.
        least: a floor from earlier steps, since a step that unloads has no size of its own.
    """

    rtol: float
    load: float
    response: float
    prescribed: float
    least: float

    def length(self, strain: float, forces: float, gaps: float, displacements: float) -> float:
        """For a solution's norms: energy, multipliers, closed gaps, and u (zero if unknown)."""
        rtol, imposed = max(self.rtol, _FORCE_ROUNDING), max(self.prescribed, gaps)
        # A huge displacement from a nearly singular block, or of a body that runs away for want
        # of an equilibrium, must not excuse its own error. So each counts only as far as believed.
        believed = (
            _MOST_COMPLIANCE * self.load + _MOST_EXCUSE * rtol * strain / _DISPLACEMENT_ROUNDING
        )
        moved = max(
            imposed,
            min(self.response, believed),
            min(displacements, max(_MOST_LEVERAGE * imposed, believed)),
        )
        # Nor must the forces of conditions that contradict each other, and so grow without bound.
        forces = min(forces, _MOST_CONFINEMENT * max(self.load, imposed))
        rounding = _DISPLACEMENT_ROUNDING * moved + _FORCE_ROUNDING * max(forces, self.load)
        return max(strain + rounding / rtol, self.least)
