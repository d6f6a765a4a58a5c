# The number of boxes, predicted from earlier counts. conf/traffic has the LSTMs' training.
_target_: pipeline.tasks.traffic.TrafficPrediction
receiver: lstm  # or last-value, linear or constant
truth: model    # or labels
send: [output]  # any of conf/send/
