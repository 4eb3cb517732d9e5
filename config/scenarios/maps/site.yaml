# A made-up site of 24 m by 15 m, in the form that Nav2's map saver writes.
image: site.png
mode: trinary
resolution: 0.05
origin: [-0.5, -0.5, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
