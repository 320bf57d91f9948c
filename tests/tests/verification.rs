//! The model checker: against a naive one, on planted faults, and as a device's gate for changes.

mod verification {
    mod commands;
    mod network;
    mod oracle;
    mod planted;
    mod random;
    mod support;
    mod swaps;
    mod temporal;
    mod token_game;
}
