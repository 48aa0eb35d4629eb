"""Which electrodes make the EEG and the EOG: labels, presets and derivations."""
