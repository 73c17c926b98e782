"""The options that scripts pass to the solvers which CVXPY picks when none is named."""

_OSQP = """
    adaptive_rho adaptive_rho_fraction adaptive_rho_interval adaptive_rho_tolerance alpha
    cg_max_iter cg_precond cg_tol_fraction cg_tol_reduction check_dualgap check_termination delta
    eps_abs eps_dual_inf eps_prim_inf eps_rel linsys_solver polish polish_refine_iter polishing rho
    rho_is_vec scaled_termination scaling sigma warm_starting
"""
_CLARABEL = """
    accept_unknown chordal_decomposition_compact chordal_decomposition_complete_dual
    chordal_decomposition_enable chordal_decomposition_merge_method direct_kkt_solver
    direct_solve_method dynamic_regularization_delta dynamic_regularization_enable
    dynamic_regularization_eps equilibrate_enable equilibrate_max_iter equilibrate_max_scaling
    equilibrate_min_scaling input_sparse_dropzeros iterative_refinement_abstol
    iterative_refinement_enable iterative_refinement_max_iter iterative_refinement_reltol
    iterative_refinement_stop_ratio linesearch_backtrack_step max_step_fraction max_threads
    min_switch_step_length min_terminate_step_length presolve_enable reduced_tol_feas
    reduced_tol_gap_abs reduced_tol_gap_rel reduced_tol_infeas_abs reduced_tol_infeas_rel
    reduced_tol_ktratio static_regularization_constant static_regularization_enable
    static_regularization_proportional tol_feas tol_gap_abs tol_gap_rel tol_infeas_abs
    tol_infeas_rel tol_ktratio
"""
_SCS = """
    acceleration_interval acceleration_lookback adaptive_scale eps eps_infeas max_iters normalize
    rho_x scale time_limit_secs use_indirect use_quad_obj
"""
# ECOS was the default for cone programs until CVXPY 1.5.
_ECOS = "abstol abstol_inacc feastol feastol_inacc reltol reltol_inacc"
_HIGHS = """
    dual_feasibility_tolerance highs_options ipm_optimality_tolerance mip_abs_gap mip_rel_gap
    presolve primal_feasibility_tolerance scipy_options
"""
DEFAULT_SOLVERS_OPTIONS = frozenset(" ".join((_OSQP, _CLARABEL, _SCS, _ECOS, _HIGHS)).split())

# Our names for the same things.
COUNTERPARTS = {
    **dict.fromkeys(("eps", "eps_abs", "eps_rel", "abstol", "reltol", "feastol"), "tol"),
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), "tol"),
    "max_iters": "max_iter",
    "time_limit_secs": "time_limit",
}
# In CVXPY requires_grad=True selects diffcp, so scripts pass its options without naming it.
DIFFCP_OPTIONS = frozenset(("eps", "eps_abs", "eps_rel", "max_iters", "mode", "solve_method"))
