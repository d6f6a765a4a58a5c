from tests.test_layers import OURS


def test_no_stage_imports_another():
    """What they share is in stages/steps, which imports no stage either."""
    inside = {module for module in OURS if module.startswith("pipeline.stages.")}
    stages = {module for module in inside if not module.startswith("pipeline.stages.steps")}
    assert "pipeline.stages.extract" in stages
    assert {module: OURS[module] & stages for module in inside if OURS[module] & stages} == {}
