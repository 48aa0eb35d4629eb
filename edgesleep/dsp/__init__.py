"""Signal processing: conditioning, the ring buffer, the spectrogram and front ends."""
