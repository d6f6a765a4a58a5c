# Five cameras share 2 Mbit/s at 30 slots a second. A channel is 1 kbit/s, so the whole link carries
# 8.3 kB in a slot. Each camera can send a frame, a feature or masks. The curves are illustrative.
objective: average
channels: 2000

curves:  # 100·(1 − IoU) at ages 1, 2, ...
  frame:   {values: [15, 19, 23, 27, 30, 33, 36, 39, 42, 45, 47, 50, 52, 54, 56, 58, 60, 62, 64, 65, 67, 68, 70, 71, 72]}
  feature: {values: [7, 11, 15, 19, 23, 27, 30, 34, 37, 40, 43, 45, 48, 50, 53, 55, 57, 59, 61, 63, 64, 66, 68, 69, 70]}
  masks:   {values: [5, 9, 13, 17, 21, 25, 29, 32, 35, 38, 41, 44, 47, 49, 52, 54, 56, 58, 60, 62, 64, 65, 67, 68, 70]}

sources:
  - name: junction
    count: 2
    compute: 1
    tasks:
      - name: vehicles
        weight: 3
        delay: 1
        modes: &modes
          # 8.3 kB of JPEG on half of the link, with no model on the camera.
          - {curve: frame, slots: 2, compute: 0, channels: 1000}
          # The encoder runs for two slots, and then 4.2 kB are sent.
          - {curve: feature, slots: 3, compute: [1, 1, 0], channels: [0, 0, 1000]}
          # The whole model runs for five slots, and then 0.8 kB are sent.
          - {curve: masks, slots: 6, compute: [1, 1, 1, 1, 1, 0], channels: [0, 0, 0, 0, 0, 200]}
  - name: car park
    count: 3
    compute: 1
    tasks:
      - {name: vehicles, delay: 1, max_age: 12, modes: *modes}
