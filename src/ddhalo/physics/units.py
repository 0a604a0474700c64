"""Constants. Masses are in GeV, energies in keV, speeds in km/s and g̃c² in 1/day."""

C_KM_S = 299_792.458
PROTON_GEV = 0.938_272_088
AMU_GEV = 0.931_494_102
GEV_PER_KG = 5.609_588_6e26
KEV_PER_GEV = 1e6
HBARC_GEV_FM = 0.197_326_980
CM_PER_KM = 1e5
SECONDS_PER_DAY = 86_400.0

#: The local dark-matter density that is assumed unless another is given, in GeV/cm³.
RHO = 0.3

#: g̃c² in 1/day for ρσ/m = 1/cm and a mean inverse speed of 1 s/km.
G_TILDE_UNIT = C_KM_S**2 * CM_PER_KM * SECONDS_PER_DAY

ELECTRON_GEV = 0.510_998_95e-3
FINE_STRUCTURE = 1 / 137.035_999
