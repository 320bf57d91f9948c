//! What one block does with the board.

use std::sync::Arc;

use bumpless_opcua::id::{Action, Id};
use bumpless_opcua::node::Node as Name;
use bumpless_opcua::value::Shape;
use opcua::types::{NodeId, ObjectTypeId, StatusCode, VariableTypeId};

use super::method::Method;
use super::nodes::{Content, Nodes, Variable};
use super::{Board, Deliver};

/// Dropping it takes away the nodes that no other block uses.
pub struct BoardLink {
    board: Arc<Board>,
    id: Id,
    number: u64,
    /// One for each pin, or the method, or what the link has made.
    nodes: Vec<NodeId>,
}

/// Whether a name is that of a node of the standard's, going by its identifier or its last step.
fn means(name: &Name, id: impl Into<NodeId>, step: &str) -> bool {
    let has_step = || name.path.last().is_some_and(|own| own.name.as_ref() == step);
    name.id.as_ref().map_or_else(has_step, |own| *own == id.into())
}

/// What a `CREATE_OBJECT` or a `CREATE_VARIABLE` makes.
fn product(names: &[Name]) -> Result<Content, String> {
    if let [kind, data_type, _] = names {
        if !means(kind, VariableTypeId::BaseDataVariableType, "BaseDataVariableType") {
            return Err(format!("{kind} is not BaseDataVariableType, which is 0:i=63"));
        }
        let is_meant =
            |own: &Shape| means(data_type, own.data_type, &format!("{:?}", own.data_type));
        let shape = Shape::scalars().find(is_meant);
        let shape = shape.ok_or(format!("{data_type} is no data type that a pin can have"))?;
        let variable = Variable::new(shape, StatusCode::UncertainInitialValue);
        return Ok(Content::Variable(Variable { is_free: true, ..variable }));
    }
    let mut kinds = [ObjectTypeId::BaseObjectType, ObjectTypeId::FolderType].into_iter();
    let kind = kinds.find(|own| means(&names[0], *own, &format!("{own:?}")));
    let unknown = || format!("{} is neither BaseObjectType (0:i=58) nor FolderType", names[0]);
    kind.map(Content::Object).ok_or_else(unknown)
}

impl Board {
    /// For an ID without an endpoint.
    pub fn open(self: &Arc<Self>, id: Id, deliver: Deliver) -> Result<BoardLink, String> {
        let mut link = BoardLink { board: self.clone(), id, number: 0, nodes: Vec::new() };
        link.join(&mut self.0.lock(), deliver)?;
        Ok(link)
    }
}

impl BoardLink {
    fn join(&mut self, board: &mut Nodes, deliver: Deliver) -> Result<(), String> {
        board.links += 1;
        self.number = board.links;
        let Id { action, nodes: names, sent, received, .. } = &self.id;
        match action {
            Action::Read => {
                let message = self.join_variables(board)?;
                board.readers.insert(self.number, (deliver, message));
                board.revision += 1;
            }
            Action::Write => _ = self.join_variables(board)?,
            Action::CreateMethod => {
                if board.find(&names[0])?.is_some() {
                    return Err(format!("{} exists already", names[0]));
                }
                let method = Method::new(received.clone(), sent.clone(), deliver);
                self.nodes.push(board.make(&names[0], Content::Method(Arc::new(method)), None)?);
            }
            Action::CreateObject | Action::CreateVariable => _ = product(names)?,
            _ => {}
        }
        Ok(())
    }

    /// Returns the message that a reader would get now.
    fn join_variables(&mut self, board: &mut Nodes) -> Result<Vec<u8>, String> {
        let (reads, mut message) = (self.id.action == Action::Read, Vec::new());
        // The `SD` pins are not known before the first request.
        let quality = if reads { StatusCode::Good } else { StatusCode::UncertainInitialValue };
        for (name, &pin) in self.id.nodes.iter().zip(self.id.sent.iter().chain(&self.id.received)) {
            let id = match board.find(name)?.inspect(|id| board.hold(id)) {
                Some(id) => id,
                None => board.make(name, Content::Variable(Variable::new(pin, quality)), None)?,
            };
            self.nodes.push(id.clone());
            let own = board.variable(&id).ok_or(format!("{name} is no variable"))?;
            if (own.shape.data_type, own.shape.count) != (pin.data_type, pin.count) {
                return Err(format!("{name} is a {}, and the pin a {pin}", own.shape));
            }
            if reads && own.reader.is_some() {
                return Err(format!("{name} is read by another pin already"));
            }
            if reads {
                own.reader = Some((self.number, pin, message.len()));
                message.extend(pin.bytes(&own.value).map_err(|why| format!("{name}: {why}"))?);
            }
        }
        Ok(message)
    }

    /// Carries out a `REQ` or an `RSP`.
    pub fn send(&mut self, message: &[u8]) -> Result<(), String> {
        let (values, names) = (Shape::variants(&self.id.sent, message), &self.id.nodes);
        let (board, name) = (&mut *self.board.0.lock(), &names[names.len() - 1]);
        match self.id.action {
            Action::Write => {
                let statuses = board.write(&Vec::from_iter(self.nodes.iter().zip(&values)), false);
                let refused = names.iter().zip(statuses).find(|(_, status)| status.is_bad());
                refused.map_or(Ok(()), |(name, status)| Err(format!("{name}: {status}")))
            }
            Action::CreateMethod => {
                let Some(Content::Method(own)) = board.content(&self.nodes[0]) else {
                    return Ok(());
                };
                let answered = own.pending.lock().take().and_then(|call| call.send(values).ok());
                answered.ok_or_else(|| "no call waits for a response".into())
            }
            Action::CreateObject | Action::CreateVariable if board.find(name)?.is_some() => {
                Err(format!("{name} exists already"))
            }
            Action::CreateObject | Action::CreateVariable => {
                self.nodes = vec![board.make(name, product(names)?, Some(self.number))?];
                Ok(())
            }
            _ => {
                let id = board.find(name)?.ok_or(format!("{name} does not exist"))?;
                board.delete(&id).map_err(|why| format!("{name}: {why}"))
            }
        }
    }
}

impl Drop for BoardLink {
    fn drop(&mut self) {
        let board = &mut *self.board.0.lock();
        board.revision += u64::from(board.readers.remove(&self.number).is_some());
        for id in &self.nodes {
            if let Some(own) = board.variable(id) {
                own.reader.take_if(|(link, ..)| *link == self.number);
            }
            match (self.id.action, board.content(id)) {
                (Action::CreateObject | Action::CreateVariable, _) => board.disown(id, self.number),
                (_, Some(Content::Method(own))) => {
                    *own.pending.lock() = None;
                    board.release(id);
                }
                _ => board.release(id),
            }
        }
    }
}
