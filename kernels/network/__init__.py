"""The stochastic network model of Solé, Alonso and McKane (1999), and its `mean_field`."""
