"""Criteria, continuous-time detectors and the certificate. Only this folder certifies."""
