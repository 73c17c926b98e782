"""The questions of geometric and quasiconvex programming that every object answers."""


class ExpressionModes:
    __slots__ = ()


class ConstraintModes:
    pass


class ObjectiveModes:
    pass
