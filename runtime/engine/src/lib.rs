//! One container: state, queues, timers and the step function.

pub mod service;
