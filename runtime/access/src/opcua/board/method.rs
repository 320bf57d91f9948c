//! A method that a `SERVER` block carries out: a call is an `IND`, and the next `RSP` its answer.

use std::time::Duration;

use bumpless_opcua::value::Shape;
use opcua::types::{StatusCode, Variant};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout, timeout_at};

use super::Deliver;
use crate::opcua::method::Failure;

/// For the answer, and for a call's turn.
const PATIENCE: Duration = Duration::from_secs(4);

pub struct Method {
    /// Of the inputs and the outputs.
    pub shapes: [Vec<Shape>; 2],
    deliver: Deliver,
    pub pending: parking_lot::Mutex<Option<oneshot::Sender<Vec<Variant>>>>,
    /// Calls take turns. This keeps one that was not answered, and when it was made.
    turn: tokio::sync::Mutex<Option<(Instant, oneshot::Receiver<Vec<Variant>>)>>,
}

impl Method {
    pub fn new(inputs: Vec<Shape>, outputs: Vec<Shape>, deliver: Deliver) -> Self {
        let (pending, turn) = Default::default();
        Self { shapes: [inputs, outputs], deliver, pending, turn }
    }

    fn message(&self, inputs: &[Variant]) -> Result<Vec<u8>, Failure> {
        let shapes = &self.shapes[0];
        if inputs.len() != shapes.len() {
            let (few, many) = (StatusCode::BadArgumentsMissing, StatusCode::BadTooManyArguments);
            return Err(Failure::Call(if inputs.len() < shapes.len() { few } else { many }));
        }
        Shape::message(shapes, inputs).map_err(|_| {
            let status = |(own, input): (&Shape, _)| own.bytes(input).err().unwrap_or_default();
            Failure::Inputs(shapes.iter().zip(inputs).map(status).collect())
        })
    }

    pub async fn call(&self, inputs: &[Variant]) -> Result<Vec<Variant>, Failure> {
        let message = self.message(inputs)?;
        self.ask(&message).await.map_err(Failure::Call)
    }

    async fn ask(&self, message: &[u8]) -> Result<Vec<Variant>, StatusCode> {
        let turn = timeout(PATIENCE, self.turn.lock()).await;
        let mut turn = turn.or(Err(StatusCode::BadTooManyOperations))?;
        // A response does not say which call it answers, so a late one gets time to pass.
        if let Some((made, late)) = &mut *turn {
            _ = timeout_at(*made + 2 * PATIENCE, late).await;
        }
        let (sender, answer) = oneshot::channel();
        (*turn, *self.pending.lock()) = (None, Some(sender));
        if !(self.deliver)(message) {
            return Err(StatusCode::BadOutOfService);
        }
        let answer = timeout(PATIENCE, &mut turn.insert((Instant::now(), answer)).1).await;
        let answer = answer.or(Err(StatusCode::BadTimeout))?;
        *turn = None;
        answer.or(Err(StatusCode::BadOutOfService))
    }
}
