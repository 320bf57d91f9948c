//! UDP and TCP plugin for the communication blocks.
