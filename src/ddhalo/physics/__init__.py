"""Units, nuclei, kinematics, interactions and halos."""
