"""The timing model, which the plan, the choice of routes and the search for cuts all call."""
