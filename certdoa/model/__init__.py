"""Problems as exact expression graphs, and the readers that build them."""
