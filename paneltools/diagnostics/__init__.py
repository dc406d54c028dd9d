"""Tests that belong to no fit: unit roots, cointegration, dependence, equal slopes and Granger causality."""
