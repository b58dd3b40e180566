"""A plan's result in each of its forms. They all read it through `view.PlanView`."""
