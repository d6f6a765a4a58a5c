# `watch` names your own videos, weights and plug-ins; see pipeline/settings/watch.py.
stages:
  fetch-videos:
    desc: Download, find or render the videos, and count their frames
    cmd: aoi stage fetch videos
    deps:
      [pipeline/stages/fetch.py, pipeline/curves/curve.py, pipeline/evaluation/records.py,
       pipeline/files, pipeline/models/base.py, pipeline/models/catalogue.py,
       pipeline/models/memory.py, pipeline/models/options.py, pipeline/models/plugin.py,
       pipeline/models/spec.py, pipeline/settings, pipeline/sources, pipeline/study, pipeline/stages/steps,
       "${watch.videos}"]
    params: [videos, published, watch.elsewhere]
    outs: [data/inputs/videos.json]

  fetch-model:
    foreach:
      segmenter: ${watch.segmenter}
      detector: ${watch.detector}
    do:
      desc: Download or find the weights
      cmd: aoi stage fetch ${key}
      deps:
        [pipeline/stages/fetch.py, pipeline/curves/curve.py, pipeline/evaluation/records.py,
         pipeline/files, pipeline/models/base.py, pipeline/models/catalogue.py,
         pipeline/models/memory.py, pipeline/models/options.py, pipeline/models/plugin.py,
         pipeline/models/spec.py, pipeline/settings, pipeline/sources, pipeline/study, pipeline/stages/steps,
         "${item.weights}", "${item.code}"]
      params: ["${key}", "mirrors.${key}", "watch.${key}.needed"]
      outs: ["data/inputs/${key}.json"]

  labels:
    desc: Read labels and boxes from files, and hold them and the regions against the videos
    cmd: aoi stage labels
    deps:
      [pipeline/stages/labels.py, pipeline/curves/curve.py, pipeline/evaluation/records.py,
       pipeline/files, pipeline/labels, pipeline/regions.py, pipeline/settings, pipeline/sources,
       pipeline/study, pipeline/stages/steps, data/inputs/videos.json, "${watch.labels}", "${watch.boxes}"]
    params: [labels, regions, detector]
    outs: [data/inputs/labels.npz, data/inputs/boxes.npz, data/inputs/labels.json]

  adapt:
    desc: With detector=adapted, train a YOLOv8 on what a teacher finds in these cameras
    cmd: aoi stage adapt
    deps:
      [pipeline/stages/adapt.py, pipeline/adapt, pipeline/boxes/matching.py,
       pipeline/curves/curve.py, pipeline/curves/training.py, pipeline/evaluation/records.py,
       pipeline/features, pipeline/files, pipeline/labels/accuracy.py, pipeline/models,
       pipeline/sampling, pipeline/settings, pipeline/sources, pipeline/study, pipeline/stages/steps,
       data/inputs/videos.json, data/inputs/detector.json, "${watch.adapt.footage}",
       "${watch.adapt.weights}", "${watch.adapt.code}"]
    params: [adapt, videos, traffic.train_share]
    outs: [data/adapt]

  extract:
    desc: Masks and boxes, by way of the shard cache
    cmd: aoi stage extract
    deps:
      [pipeline/stages/extract.py, pipeline/boxes/frames.py, pipeline/curves/bands.py,
       pipeline/curves/curve.py, pipeline/curves/training.py, pipeline/evaluation/records.py,
       pipeline/features, pipeline/files, pipeline/labels, pipeline/models, pipeline/regions.py,
       pipeline/sampling, pipeline/settings, pipeline/sources, pipeline/study, pipeline/stages/steps, pipeline/tasks,
       data/inputs/videos.json, data/inputs/segmenter.json, data/inputs/detector.json, data/adapt,
       data/inputs/boxes.npz]
    params: [videos.start, videos.limit, videos.step, feature.precision, shard_frames, sampling,
             watch.sample]
    outs:
      - data/features/masks
      - data/features/boxes
      - data/features/samples
      - data/features/provenance.json

  accuracy:
    desc: The detector's boxes against the labels
    cmd: aoi stage accuracy
    deps:
      [pipeline/stages/accuracy.py, pipeline/boxes, pipeline/curves/curve.py,
       pipeline/curves/training.py, pipeline/evaluation/records.py, pipeline/features/packing.py,
       pipeline/features/store.py, pipeline/files, pipeline/labels, pipeline/regions.py,
       pipeline/settings, pipeline/sources, pipeline/study, pipeline/stages/steps, pipeline/tasks, data/inputs/videos.json,
       data/inputs/labels.npz, data/inputs/boxes.npz, data/features/boxes]
    params: [regions, videos.start, videos.limit, videos.step]
    outs: [data/accuracy.csv]
    metrics: [data/accuracy.json]

  curve:
    foreach: ${watch.tasks}
    do:
      desc: One task's error against age
      cmd: aoi stage curve ${key}
      deps:
        [pipeline/stages/curve.py, pipeline/boxes, pipeline/curves, pipeline/evaluation/records.py,
         pipeline/features/packing.py, pipeline/features/store.py, pipeline/files, pipeline/labels,
         pipeline/models/catalogue.py, pipeline/models/options.py, pipeline/models/plugin.py,
         pipeline/regions.py, pipeline/sampling, pipeline/settings, pipeline/sources,
         pipeline/study, pipeline/stages/steps, pipeline/tasks, "${item.code}", data/inputs/videos.json,
         data/inputs/labels.npz, data/inputs/boxes.npz, "data/features/${item.reads}"]
      params:
        [max_age, frames_per_slot, videos.start, videos.limit, videos.step, regions, resamples,
         seed, traffic, "task.${key}", sampling.tolerance]
      outs: ["data/${key}", "data/tasks/${key}.json"]

  curves:
    desc: The tables that the scheduler sees
    cmd: aoi stage curves
    deps:
      [pipeline/stages/curves.py, pipeline/curves/curve.py, pipeline/evaluation/records.py,
       pipeline/files, pipeline/settings, pipeline/study, pipeline/stages/steps, data/inputs/videos.json, data/tasks]
    params: [max_age, tasks]
    outs: [data/curves.csv, data/feature_cost.csv]

  evaluate:
    foreach: ${measured}
    do:
      desc: Policies and lower bound on the measured curves
      cmd: aoi stage evaluate ${key}
      deps:
        [pipeline/stages/evaluate.py, pipeline/curves/curve.py, pipeline/curves/threads.py,
         pipeline/evaluation, pipeline/files, pipeline/settings, pipeline/study, pipeline/stages/steps, scheduler,
         data/curves.csv, data/feature_cost.csv]
      params: ["measured.${key}", scheduler, feature.channel_bytes, seed]
      outs: ["data/results/${key}.csv"]

  evaluate-synthetic:
    foreach: ${synthetic}
    do:
      desc: Policies and lower bound on the synthetic curves
      cmd: aoi stage evaluate ${key}
      deps:
        [pipeline/stages/evaluate.py, pipeline/curves/curve.py, pipeline/curves/threads.py,
         pipeline/evaluation, pipeline/files, pipeline/settings, pipeline/study, pipeline/stages/steps, scheduler]
      params: ["synthetic.${key}", synthetic_ages, scheduler, seed]
      outs: ["data/results/${key}.csv"]

  replay:
    desc: The schedules, run over the held-out footage
    cmd: aoi stage replay
    deps:
      [pipeline/stages/replay.py, pipeline/curves/bands.py, pipeline/curves/curve.py,
       pipeline/evaluation, pipeline/files, pipeline/settings, pipeline/sources, pipeline/study, pipeline/stages/steps,
       scheduler, data/tasks, data/feature_cost.csv]
    params:
      [replay, "measured.${replay.sweep}", scheduler, feature.channel_bytes, frames_per_slot,
       videos.step, max_age, traffic, resamples, seed]
    outs: [data/replay.csv]

  report:
    desc: Figures, metrics and the HTML page
    cmd: aoi stage report
    deps:
      [pipeline/stages/report.py, pipeline/boxes, pipeline/curves/curve.py,
       pipeline/curves/health.py, pipeline/curves/training.py, pipeline/evaluation/records.py,
       pipeline/features/packing.py, pipeline/features/pictures.py, pipeline/features/store.py,
       pipeline/files, pipeline/labels, pipeline/models/catalogue.py, pipeline/models/options.py,
       pipeline/models/plugin.py, pipeline/regions.py, pipeline/report, pipeline/settings,
       pipeline/sources, pipeline/study, pipeline/stages/steps, pipeline/tasks, data/accuracy.csv, data/adapt, data/inputs,
       data/features, data/tasks, data/curves.csv, data/feature_cost.csv, data/results,
       data/replay.csv]
    params:
      [profile, seed, max_age, frames_per_slot, resamples, videos, published, segmenter, detector,
       labels, regions, tasks, task, traffic, feature, scheduler, replay, measured, synthetic,
       synthetic_ages, shard_frames, adapt, sampling]
    outs: [data/report]
    metrics: [data/metrics.json]

plots:
  - data/curves.csv: {template: conf/plots/curves.json, x: age, y: error}
  - data/results/fig3a.csv: {template: conf/plots/sweep.json, x: x, y: cost, x_label: tasks}
  - data/results/fig3b.csv: {template: conf/plots/sweep.json, x: x, y: cost, x_label: channels}
  - data/results/fig3c.csv: {template: conf/plots/sweep.json, x: x, y: cost, x_label: sources}
  - data/results/fig4b.csv: {template: conf/plots/sweep.json, x: x, y: cost, x_label: channels}
  - data/results/fig4c.csv: {template: conf/plots/sweep.json, x: x, y: cost, x_label: sources}
