"""The longer steps of the stages. Each belongs to one stage, or to the sampling that two share."""
