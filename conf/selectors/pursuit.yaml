# FRAME's filter pursuit. Own kernels: +selectors.pursuit.kernels.edge=[[1,-1]]
pursuit:
  _target_: texmgrf.learning.FilterPursuit
  rounds: 8
  bank: broadband
  kernels: {}
  bins: 15
  span: null
  peak: null
  smoothing: ${recipe.smoothing}
  force_impulse: true
