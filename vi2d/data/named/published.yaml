# What the backbones' papers print for their own models, digit for digit. Percentages are given as fractions.
# A long forecast has one figure per horizon. Where a table names no protocol, it stands beside the strict one.

- model: VI 2D Mamba
  task: long_forecast
  source: Jeong and Suk, arXiv:2603.08753, Table X
  differences: The paper does not give its look-back.
  horizons: [96, 192, 336, 720]
  sets:
    ettm1: {mse: [0.287, 0.326, 0.359, 0.409], mae: [0.342, 0.367, 0.387, 0.416]}
    ettm2: {mse: [0.169, 0.223, 0.279, 0.362], mae: [0.259, 0.295, 0.332, 0.385]}
    etth1: {mse: [0.365, 0.407, 0.385, 0.434], mae: [0.394, 0.417, 0.416, 0.452]}
    etth2: {mse: [0.257, 0.312, 0.303, 0.381], mae: [0.329, 0.367, 0.367, 0.425]}
    electricity: {mse: [0.127, 0.147, 0.165, 0.196], mae: [0.223, 0.234, 0.266, 0.295]}
    exchange: {mse: [0.085, 0.179, 0.330, 0.653], mae: [0.204, 0.304, 0.415, 0.580]}
    traffic: {mse: [0.369, 0.381, 0.401, 0.444], mae: [0.254, 0.278, 0.278, 0.295]}
    weather: {mse: [0.150, 0.198, 0.249, 0.312], mae: [0.201, 0.245, 0.285, 0.326]}

- model: S2TX
  task: long_forecast
  source: Wu et al., arXiv:2502.11340, Table 1
  differences: The paper gives a look-back of 336, and of 192 on Exchange.
  horizons: [96, 192, 336, 720]
  sets:
    etth1: {mse: [0.376, 0.414, 0.432, 0.463], mae: [0.401, 0.421, 0.435, 0.473]}
    etth2: {mse: [0.279, 0.362, 0.337, 0.395], mae: [0.340, 0.395, 0.385, 0.430]}
    ettm1: {mse: [0.289, 0.338, 0.370, 0.423], mae: [0.343, 0.371, 0.390, 0.418]}
    ettm2: {mse: [0.168, 0.235, 0.274, 0.376], mae: [0.260, 0.298, 0.327, 0.393]}
    exchange: {mse: [0.085, 0.179, 0.311, 0.858], mae: [0.205, 0.303, 0.402, 0.696]}
    weather: {mse: [0.150, 0.194, 0.252, 0.313], mae: [0.199, 0.242, 0.288, 0.333]}
    electricity: {mse: [0.134, 0.153, 0.170, 0.201], mae: [0.231, 0.248, 0.266, 0.293]}

- model: SST
  task: long_forecast
  source: Xu et al., doi:10.1145/3746252.3761394, Table 3
  differences: >-
    Its look-back is 672, and its figures are means of ten seeds. Its code drops the last test batch, while
    here every test window counts.
  horizons: [96, 192, 336, 720]
  sets:
    etth1: {mse: [0.381, 0.430, 0.443, 0.502], mae: [0.405, 0.434, 0.446, 0.501]}
    etth2: {mse: [0.291, 0.369, 0.374, 0.419], mae: [0.346, 0.397, 0.414, 0.447]}
    ettm1: {mse: [0.298, 0.347, 0.374, 0.429], mae: [0.355, 0.381, 0.397, 0.428]}
    ettm2: {mse: [0.176, 0.231, 0.290, 0.388], mae: [0.264, 0.303, 0.339, 0.398]}
    weather: {mse: [0.153, 0.196, 0.246, 0.314], mae: [0.205, 0.244, 0.283, 0.334]}
    electricity: {mse: [0.141, 0.159, 0.171, 0.208], mae: [0.239, 0.255, 0.268, 0.300]}
    traffic: {mse: [0.367, 0.385, 0.401, 0.445], mae: [0.257, 0.266, 0.275, 0.302]}

- model: DecompSSM
  task: long_forecast
  source: Nagashima et al., arXiv:2602.05389, Table 1
  differences: Its look-back is 96. Its code drops the last test batch, while here every test window counts.
  horizons: [96, 192, 336, 720]
  sets:
    electricity: {mse: [0.137, 0.157, 0.174, 0.199], mae: [0.234, 0.251, 0.267, 0.292]}
    weather: {mse: [0.155, 0.204, 0.264, 0.345], mae: [0.201, 0.246, 0.291, 0.343]}
    ettm2: {mse: [0.174, 0.242, 0.300, 0.406], mae: [0.253, 0.298, 0.334, 0.396]}
    pems04: {horizons: [12, 24, 48, 96], mse: [0.070, 0.084, 0.108, 0.149], mae: [0.173, 0.191, 0.221, 0.264]}

- model: VI 2D Mamba
  task: short_forecast
  source: Jeong and Suk, arXiv:2603.08753, Table XI
  differences: >-
    The paper holds out no validation series. In Time-Series-Library, the usual code for this benchmark, the
    test data chooses the epoch; here it chooses nothing.
  sets:
    m4: {smape: [11.686], mase: [1.549], owa: [0.832]}
    m4_yearly: {smape: [13.150], mase: [2.950], owa: [0.773]}
    m4_quarterly: {smape: [9.949], mase: [1.160], owa: [0.875]}
    m4_monthly: {smape: [12.563], mase: [0.922], owa: [0.869]}

- model: VI 2D Mamba
  task: classification
  source: Jeong and Suk, arXiv:2603.08753, Table XII
  differences: >-
    The paper holds out no validation cases. In Time-Series-Library, the usual code for this benchmark, the
    test cases choose the epoch; here they choose nothing.
  sets:
    uea_ethanolconcentration: {accuracy: [0.357]}
    uea_facedetection: {accuracy: [0.696]}
    uea_handwriting: {accuracy: [0.353]}
    uea_heartbeat: {accuracy: [0.780]}
    uea_japanesevowels: {accuracy: [0.984]}
    uea_pems-sf: {accuracy: [0.881]}
    uea_selfregulationscp1: {accuracy: [0.922]}
    uea_selfregulationscp2: {accuracy: [0.578]}
    uea_spokenarabicdigits: {accuracy: [0.990]}
    uea_uwavegesturelibrary: {accuracy: [0.900]}

- model: VI 2D Mamba
  task: anomaly
  protocol: published
  source: Jeong and Suk, arXiv:2603.08753, Table XIII
  differences: >-
    The paper calls it F1, and does not say how its threshold was set. It is taken here to follow the usual
    protocol for this benchmark, with point adjustment and a threshold that the test scores help to set.
    Under that protocol even random scores do well.
  sets:
    smd: {pa_f1: [0.8374]}
    msl: {pa_f1: [0.8497]}
    smap: {pa_f1: [0.7617]}
    swat: {pa_f1: [0.9394]}
    psm: {pa_f1: [0.9742]}
