"""Every public name and member of CVXPY is ours too, or is listed with the reason why not."""

import inspect

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am
from apgmodel._support.absent import REASONS

LEFT_OUT = {
    "It belongs to CVXPY's compiler, or to the protocol for writing its atoms": """
        PARAM_COUNT bounds_from_args broadcast canonical_form canonicalize elemwise_grad_to_diag
        expand_args get_bounds get_data graph_implementation is_atom_affine is_atom_concave
        is_atom_convex is_atom_log_log_affine is_atom_log_log_concave is_atom_log_log_convex
        is_atom_quasiconcave is_atom_quasiconvex is_decr is_incr num_attributes numeric
        numpy_numeric primal_to_result shape_from_args sign_from_args validate_arguments""",
    "It moves data to or from another solver, and we have our own engine": """
        Problem.REGISTERED_SOLVE_METHODS Problem.get_problem_data Problem.register_solve
        Problem.solver_context Problem.unpack Problem.unpack_results""",
    "We have no discrete variables": "boolean_idx integer_idx is_boolean_valued",
    "We have no local solver for nonconvex programs": """
        is_atom_smooth is_dnlp is_linearizable_concave is_linearizable_convex is_smooth
        sample_bounds""",
    "A Constant has no attributes, and its value cannot change": """
        Constant.attributes Constant.bounds Constant.is_diag Constant.is_neg Constant.is_pos
        Constant.project Constant.project_and_assign Constant.save_value Constant.sparse_idx
        Constant.value_sparse""",
    "CVXPY's class only inherits it from the base of its expression trees": """
        expr Minimize.ndim Problem.args Problem.copy Problem.is_constant Problem.ndim
        Problem.tree_copy""",
    "Inner nodes have no number: they are told apart by identity": "Affine.id Atom.id",
    "Each curvature has its own test, such as is_quasiconvex()": "curvatures",
    "A problem prints in full; its objective and constraints have it": "Problem.format_labeled",
}
# The tests of derivatives use these.
DERIVATIVES = {"backward", "derivative", "delta", "gradient"}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_") and "__" not in name}


def samples(m):
    x, X = m.Variable(2), m.Variable((2, 2))
    return {
        "Variable": x,
        "Parameter": m.Parameter(2),
        "Constant": m.Constant(1.0),
        "Affine": x + 1,
        "Atom": m.exp(x),
        "Minimize": m.Minimize(x[0]),
        "Equality": x == 1,
        "Inequality": x <= 1,
        "PSD": X >> 0,
        "SOC": m.SOC(x[0], x),
        "ExpCone": m.ExpCone(x, x, x),
        "PowCone3D": m.PowCone3D(x, x, x, 0.5),
        "PowConeND": m.PowConeND(x, x[0], np.full(2, 0.5)),
        "Problem": m.Problem(m.Minimize(0)),
        "transforms": m.transforms,
    }


def test_each_name_that_we_lack_says_why():
    # cvxpy.tests is there only once something has imported it.
    lacking = public(cp) - public(am) - {"tests"}
    assert lacking == {name for names in REASONS for name in names.split()}
    for name in lacking:
        with pytest.raises(AttributeError, match=f"apgmodel has no {name}: "):
            getattr(am, name)


@pytest.mark.parametrize("kind", samples(am))
def test_each_member_that_we_lack_is_listed(kind):
    listed = {name.removeprefix(f"{kind}.") for each in LEFT_OUT.values() for name in each.split()}
    assert not public(samples(cp)[kind]) - public(samples(am)[kind]) - listed - DERIVATIVES


def test_functions_take_cvxpys_arguments():
    for name in am.__all__:
        ours, theirs = getattr(am, name), getattr(cp, name, None)
        if inspect.isfunction(ours) and callable(theirs):
            # CVXPY's compiler alone passes constr_id, and a wrapper hides its arguments as *args.
            expected = [p for p in inspect.signature(theirs).parameters if p != "constr_id"]
            assert expected in (list(inspect.signature(ours).parameters), ["args"]), name
