from apgmodel.compiler.convexity import prove


def convex_model(objective, constraints, maximize=False):
    proof = prove(objective, constraints, maximize)
    return proof.objective, proof.constraints
