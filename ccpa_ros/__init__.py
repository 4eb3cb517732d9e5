"""Multi-robot plans with a continuous-time bound on collision probability."""

from pkgutil import extend_path

# The generated msg, srv and action packages may be installed apart from these sources.
__path__ = extend_path(__path__, __name__)
