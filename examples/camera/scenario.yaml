# Five cameras share 1 Mbit/s at 30 slots a second. A channel is 1 kbit/s, so the whole link carries
# 4.2 kB in a slot. A camera can send a frame, a feature or masks. The curves are illustrative.
objective: average
channels: 1000

curves:  # 100·(1 − IoU) at ages 1, 2, ...
  frame:   {values: [15, 19, 23, 27, 30, 33, 36, 39, 42, 45, 47, 50, 52, 54, 56, 58, 60, 62, 64, 65, 67, 68, 70, 71, 72]}
  feature: {values: [7, 11, 15, 19, 23, 27, 30, 34, 37, 40, 43, 45, 48, 50, 53, 55, 57, 59, 61, 63, 64, 66, 68, 69, 70]}
  masks:   {values: [5, 9, 13, 17, 21, 25, 29, 32, 35, 38, 41, 44, 47, 49, 52, 54, 56, 58, 60, 62, 64, 65, 67, 68, 70]}

sources:
  - name: junction
    compute: 1
    tasks:
      - name: vehicles
        weight: 3
        delay: 1
        modes: &modes
          # 6.7 kB of JPEG, with no model on the camera.
          - {curve: frame, slots: 2, compute: 0, channels: 800}
          # The encoder runs for two slots, and then 3.3 kB are sent.
          - {curve: feature, slots: 3, compute: [1, 1, 0], channels: [0, 0, 800]}
          # The whole model runs for four slots, and then 0.8 kB are sent.
          - {curve: masks, slots: 5, compute: [1, 1, 1, 1, 0], channels: [0, 0, 0, 0, 200]}
  - name: car park
    count: 3
    compute: 1
    tasks:
      - {name: vehicles, delay: 1, max_age: 12, modes: *modes}
  - name: old camera
    compute: 0
    tasks:
      - name: vehicles
        weight: 2
        delay: 1
        modes:
          - {curve: frame, slots: 2, compute: 0, channels: 800}
