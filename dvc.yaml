# No code is listed here. watch-code follows each stage's imports, and writes their digests to the
# file in data/.watch on which that stage depends. `${watch...}` names your own files.
stages:
  link:
    desc: In a clone or a queued experiment, link the installed code and the study's inputs
    cmd: aoi stage link
    outs: [data/.linked: {cache: false}]

  watch-own:
    foreach: ${watch.own.stage}
    do:
      desc: Only if you have files that DVC cannot see, such as those in a linked subfolder
      cmd: aoi stage watch own
      deps: [data/.linked]
      always_changed: true
      outs: [data/.own-files.json: {persist: true}]

  watch-code:
    desc: The code that each stage imports
    cmd: aoi stage watch code
    deps: [data/.linked, pipeline, scheduler, "${watch.own.digests}"]
    params: [tasks, task, segmenter._target_, detector._target_, adapt.teacher._target_,
             sampling.tolerance, send, receiver]
    outs: [data/.watch]

  fetch-videos:
    desc: Download, find or render the videos, and count their frames
    cmd: aoi stage fetch videos
    deps: [data/.watch/fetch-videos, "${watch.videos}"]
    params: [videos, published, slot_seconds]
    outs: [data/inputs/videos.json]

  fetch-model:
    foreach:
      segmenter: ${watch.segmenter}
      detector: ${watch.detector}
    do:
      desc: Download or find the weights
      cmd: aoi stage fetch ${key}
      deps: ["data/.watch/fetch-${key}", "${item.weights}", "${item.code}"]
      params: ["${key}", "mirrors.${key}", "watch.${key}.needed"]
      outs: ["data/inputs/${key}.json"]

  labels:
    desc: Read labels and boxes from files, and hold them and the regions against the videos
    cmd: aoi stage labels
    deps: [data/.watch/labels, data/inputs/videos.json, "${watch.labels}", "${watch.boxes}",
           "${watch.masks}"]
    params: [labels, regions, detector, segmenter._target_, videos.start, videos.limit,
             videos.step, slot_seconds, sampling, watch.sample]
    outs: [data/inputs/labels.npz, data/inputs/boxes.npz, data/inputs/masks.npz,
           data/inputs/labels.json]

  adapt:
    desc: With detector=adapted, train a YOLOv8 on what a teacher finds in these cameras
    cmd: aoi stage adapt
    deps: [data/.watch/adapt, data/inputs/videos.json, data/inputs/detector.json,
           "${watch.adapt.footage}", "${watch.adapt.weights}", "${watch.adapt.code}"]
    params: [adapt, videos, traffic.train_share]
    outs: [data/adapt]

  extract:
    desc: Masks and boxes, by way of the shard cache
    cmd: aoi stage extract
    deps: [data/.watch/extract, data/inputs/videos.json, data/inputs/segmenter.json,
           data/inputs/detector.json, data/inputs/boxes.npz, data/adapt]
    params: [videos.start, videos.limit, videos.step, slot_seconds, feature.precision, shard_frames,
             sampling, send, watch.sample, watch.ways]
    outs:
      - data/features/masks
      - data/features/boxes
      - data/features/samples
      - data/features/provenance.json

  accuracy:
    desc: The models' boxes and masks against the labels
    cmd: aoi stage accuracy
    deps: [data/.watch/accuracy, data/inputs/videos.json, data/inputs/labels.npz,
           data/inputs/boxes.npz, data/inputs/masks.npz, data/features/boxes, data/features/masks]
    params: [regions, videos.start, videos.limit, videos.step, slot_seconds]
    outs: [data/accuracy.csv, data/mask_accuracy.csv]
    metrics: [data/accuracy.json]

  curve:
    foreach: ${watch.tasks}
    do:
      desc: One task's error against age
      cmd: aoi stage curve ${key}
      deps: ["data/.watch/curve-${key}", "${item.code}", data/inputs/videos.json,
             data/inputs/labels.npz, data/inputs/boxes.npz, data/inputs/masks.npz,
             "data/features/${item.reads}"]
      params: [max_age, frames_per_slot, slot_seconds, videos.start, videos.limit, videos.step,
               regions, resamples, seed, traffic, "task.${key}", sampling.tolerance, send,
               receiver]
      outs: ["data/${key}", "data/tasks/${key}.json"]

  curves:
    desc: The tables that the scheduler sees
    cmd: aoi stage curves
    deps: [data/.watch/curves, data/inputs/videos.json, data/tasks]
    params: [max_age, tasks]
    outs: [data/curves.csv, data/feature_cost.csv, data/modes.csv]

  evaluate:
    foreach: ${measured}
    do:
      desc: Policies and lower bound on the measured curves
      cmd: aoi stage evaluate ${key}
      deps: [data/.watch/evaluate, data/curves.csv, data/feature_cost.csv]
      params: ["measured.${key}", scheduler, feature.channel_bytes, seed]
      outs: ["data/results/${key}.csv"]

  evaluate-synthetic:
    foreach: ${synthetic}
    do:
      desc: Policies and lower bound on the synthetic curves
      cmd: aoi stage evaluate ${key}
      deps: [data/.watch/evaluate]
      params: ["synthetic.${key}", synthetic_ages, scheduler, seed]
      outs: ["data/results/${key}.csv"]

  replay:
    desc: The schedules, run over the held-out footage
    cmd: aoi stage replay
    deps: [data/.watch/replay, data/inputs/videos.json, data/tasks, data/feature_cost.csv]
    params: [replay, "measured.${replay.sweep}", scheduler, feature.channel_bytes, frames_per_slot,
             slot_seconds, videos.step, max_age, traffic, resamples, seed]
    outs: [data/replay.csv]

  report:
    desc: Figures, metrics and the HTML page
    cmd: aoi stage report
    deps: [data/.watch/report, data/accuracy.csv, data/mask_accuracy.csv, data/adapt, data/inputs,
           data/features, data/tasks, data/curves.csv, data/feature_cost.csv, data/modes.csv,
           data/results, data/replay.csv]
    params: [profile, seed, max_age, frames_per_slot, resamples, videos, published, segmenter,
             detector, labels, regions, tasks, task, traffic, feature, scheduler, replay, measured,
             synthetic, synthetic_ages, paper_figures, shard_frames, adapt, sampling, slot_seconds,
             send, receiver]
    outs: [data/report]
    metrics: [data/metrics.json]

plots:
  - data/curves.csv: {template: conf/plots/curves.json, x: age, y: error}
  - data/results: {template: conf/plots/sweep.json, x: x, y: cost, x_label: the varied setting}
