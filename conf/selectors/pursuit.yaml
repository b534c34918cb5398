# FRAME's filter pursuit. Own kernels: +selectors.pursuit.kernels.edge=[[1,-1]]
pursuit:
  _target_: texmgrf.learning.FilterPursuit
  rounds: 4
  bank: frame
  kernels: {}
  bins: 64
  span: [-8, 8]
  smoothing: ${recipe.smoothing}
  force_impulse: false
