//! Several devices in one process. `tests/peers` has them over NATS.

mod coordination {
    pub mod bridges;
    pub mod festo_enas;
    pub mod matrices;
}
