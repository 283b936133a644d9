%YAML 1.2
---
K1: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 400., 0., 203., 0., 404., 176., 0., 0., 1. ]
D1: !!opencv-matrix
   rows: 1
   cols: 5
   dt: d
   data: [ -0.14999999999999999, 0., 0., 0., 0. ]
K2: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 400., 0., 203., 0., 404., 176., 0., 0., 1. ]
D2: !!opencv-matrix
   rows: 1
   cols: 5
   dt: d
   data: [ -0.14999999999999999, 0., 0., 0., 0. ]
R: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 0.99391398973624168, -0.03392106897567173, 0.1048062120588944,
       0.035746872054799254, 0.99923924871703018, -0.015591182178490226,
       -0.10419761103251857, 0.019242788336745264, 0.99437044050602352 ]
T: !!opencv-matrix
   rows: 3
   cols: 1
   dt: d
   data: [ -50.188852483262764, -5.6907535045371418,
       -0.83331324475719382 ]
time: "Mon 12:30: noon"
image_width: 400
image_height: 360
map: !!opencv-matrix
   rows: 2
   cols: 2
   dt: "2s"
   data: [ 0, 0, 0, 0, 0, 0, 0, 0 ]
