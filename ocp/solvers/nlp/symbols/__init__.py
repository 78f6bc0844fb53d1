"""Running NumPy code on CasADi's symbols."""
