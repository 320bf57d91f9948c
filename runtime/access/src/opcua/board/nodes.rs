//! The board's nodes, and their values.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bumpless_opcua::node::Node as Name;
use bumpless_opcua::value::Shape;
use indexmap::IndexMap;
use opcua::types::{NodeId, ObjectId, ObjectTypeId, QualifiedName, StatusCode, Variant};

use super::Deliver;
use super::method::Method;
use crate::opcua::{LOCAL, fordiac, text_of};

const MAX_DEPTH: usize = 32;

/// What the server's tree needs of a node.
pub struct Entry {
    pub id: NodeId,
    pub parent: NodeId,
    pub name: QualifiedName,
    pub offer: Offer,
}

#[derive(Clone)]
pub enum Offer {
    Object(ObjectTypeId),
    /// With whether clients may write it.
    Variable(Shape, bool),
    /// With its inputs and outputs.
    Method([Vec<Shape>; 2]),
}

pub enum Content {
    Object(ObjectTypeId),
    Variable(Variable),
    Method(Arc<Method>),
}

pub struct Variable {
    pub shape: Shape,
    pub value: Variant,
    pub quality: StatusCode,
    /// The link that hears of it, its pin there, and where that is in the link's message.
    pub reader: Option<(u64, Shape, usize)>,
    /// `CREATE_VARIABLE` made it, so clients may write it though no block reads it.
    pub is_free: bool,
}

struct Node {
    parent: NodeId,
    name: QualifiedName,
    content: Content,
    /// Links and children.
    users: usize,
    /// The link whose `CREATE_OBJECT` or `CREATE_VARIABLE` made it, and is one of its users.
    maker: Option<u64>,
}

#[derive(Default)]
pub struct Nodes {
    pub revision: u64,
    /// In the order of their making.
    nodes: IndexMap<NodeId, Node>,
    children: HashMap<(NodeId, String), NodeId>,
    /// By link: its way to its block, and its latest message.
    pub readers: HashMap<u64, (Deliver, Vec<u8>)>,
    pub links: u64,
}

impl Variable {
    pub fn new(shape: Shape, quality: StatusCode) -> Self {
        let value = shape.variant(&vec![0; shape.size()]);
        Self { shape, value, quality, reader: None, is_free: false }
    }

    fn is_writable(&self) -> bool {
        self.is_free || self.reader.is_some()
    }
}

/// The names below `/Objects`. There are none if it has only an identifier.
fn steps(name: &Name) -> Result<&[QualifiedName], String> {
    let is_local = |own: &QualifiedName| own.namespace_index == LOCAL;
    let is_taken = |id: &NodeId| id.namespace != LOCAL || fordiac::owns(text_of(id, LOCAL));
    match &name.path[..] {
        _ if name.id.as_ref().is_some_and(is_taken) => {
            Err(format!("{name}: an identifier must be a free one of namespace 1, as 1:s=speed"))
        }
        [] => Ok(&[]),
        [first, steps @ ..]
            if *first == "Objects".into()
                && (1..=MAX_DEPTH).contains(&steps.len())
                && steps.iter().all(is_local)
                && steps[0].name.as_ref() != fordiac::DEVICE =>
        {
            Ok(steps)
        }
        _ => Err(format!(
            "{name}: a path must be /Objects and 1 to {MAX_DEPTH} free names of namespace 1, as /Objects/1:Speed"
        )),
    }
}

impl Nodes {
    pub fn entries(&self) -> Vec<Entry> {
        let entry = |(id, node): (&NodeId, &Node)| Entry {
            id: id.clone(),
            parent: node.parent.clone(),
            name: node.name.clone(),
            offer: match &node.content {
                Content::Object(kind) => Offer::Object(*kind),
                Content::Variable(own) => Offer::Variable(own.shape, own.is_writable()),
                Content::Method(own) => Offer::Method(own.shapes.clone()),
            },
        };
        self.nodes.iter().map(entry).collect()
    }

    pub fn content(&self, id: &NodeId) -> Option<&Content> {
        Some(&self.nodes.get(id)?.content)
    }

    pub fn parent(&self, id: &NodeId) -> Option<&NodeId> {
        Some(&self.nodes.get(id)?.parent)
    }

    pub fn variable(&mut self, id: &NodeId) -> Option<&mut Variable> {
        match &mut self.nodes.get_mut(id)?.content {
            Content::Variable(own) => Some(own),
            _ => None,
        }
    }

    fn child(&self, parent: &NodeId, name: &QualifiedName) -> Option<NodeId> {
        self.children.get(&(parent.clone(), name.name.to_string())).cloned()
    }

    pub fn find(&self, name: &Name) -> Result<Option<NodeId>, String> {
        let objects = NodeId::from(ObjectId::ObjectsFolder);
        let by_id = name.id.clone().filter(|id| self.nodes.contains_key(id));
        let steps = steps(name)?;
        let by_path = steps.iter().try_fold(objects, |parent, step| self.child(&parent, step));
        match by_path {
            _ if steps.is_empty() => by_id.map(Some).ok_or(format!("{name} does not exist yet")),
            found if name.id.is_none() || found == by_id => Ok(found),
            _ => Err(format!("{name}: the path and the identifier are not of one node")),
        }
    }

    /// Makes a node that [`Nodes::find`] lacks, with one user, and the folders above it.
    pub fn make(
        &mut self,
        name: &Name,
        content: Content,
        maker: Option<u64>,
    ) -> Result<NodeId, String> {
        let (steps, mut parent) = (steps(name)?, NodeId::from(ObjectId::ObjectsFolder));
        let (mut path, mut missing) = (String::from("/Objects"), Vec::new());
        for step in steps {
            path += &format!("/{}", step.name);
            match self.child(&parent, step).filter(|_| missing.is_empty()) {
                Some(own) if matches!(self.content(&own), Some(Content::Object(_))) => parent = own,
                Some(_) => return Err(format!("{name}: {path} is no object")),
                None => missing.push((NodeId::new(LOCAL, path.clone()), step.clone())),
            }
        }
        let (made_up, last) = missing.pop().ok_or(format!("{name} exists already"))?;
        let id = name.id.clone().unwrap_or(made_up);
        let is_taken = |own: &NodeId| self.nodes.contains_key(own);
        if is_taken(&id) || missing.iter().any(|(folder, _)| *folder == id || is_taken(folder)) {
            return Err(format!("{name}: another node has its identifier"));
        }
        let folder = |(id, name)| (id, name, Content::Object(ObjectTypeId::FolderType), None);
        self.hold(&parent);
        for (id, name, content, maker) in
            missing.into_iter().map(folder).chain([(id, last, content, maker)])
        {
            self.children.insert((parent.clone(), name.name.to_string()), id.clone());
            self.nodes.insert(id.clone(), Node { parent, name, content, users: 1, maker });
            parent = id;
        }
        self.revision += 1;
        Ok(parent)
    }

    pub fn hold(&mut self, id: &NodeId) {
        self.nodes.get_mut(id).into_iter().for_each(|node| node.users += 1);
    }

    pub fn release(&mut self, id: &NodeId) {
        let Some(node) = self.nodes.get_mut(id) else { return };
        node.users -= 1;
        if node.users == 0
            && let Some(Node { parent, name, .. }) = self.nodes.shift_remove(id)
        {
            self.children.remove(&(parent.clone(), name.name.to_string()));
            self.revision += 1;
            self.release(&parent);
        }
    }

    /// Lets go of a node if this link has made it.
    pub fn disown(&mut self, id: &NodeId, link: u64) {
        if self.nodes.get_mut(id).and_then(|own| own.maker.take_if(|own| *own == link)).is_some() {
            self.release(id);
        }
    }

    pub fn delete(&mut self, id: &NodeId) -> Result<(), &'static str> {
        match self.nodes.get(id) {
            Some(&Node { maker: Some(maker), users: 1, .. }) => {
                self.disown(id, maker);
                Ok(())
            }
            _ => Err("a block still uses it, or a node below it"),
        }
    }

    /// A block that reads several of the variables gets them in one message. A publisher's values
    /// stand whether or not that block takes them.
    pub fn write(&mut self, writes: &[(&NodeId, &Variant)], by_client: bool) -> Vec<StatusCode> {
        let mut drafts = BTreeMap::<u64, Vec<u8>>::new();
        let mut stage = |(id, value): &(&NodeId, &Variant)| {
            let own = match self.content(id).ok_or(StatusCode::BadNodeIdUnknown)? {
                Content::Variable(own) if own.is_writable() || !by_client => own,
                _ => return Err(StatusCode::BadNotWritable),
            };
            let Some((link, pin, offset)) = own.reader else {
                let fit = || own.shape.bytes(value).map(|bytes| own.shape.variant(&bytes));
                return Ok((if by_client { fit()? } else { Variant::clone(value) }, None));
            };
            let bytes = pin.bytes(value)?;
            let draft = drafts.entry(link).or_insert_with(|| self.readers[&link].1.clone());
            draft[offset..][..bytes.len()].copy_from_slice(&bytes);
            Ok((pin.variant(&bytes), Some(link)))
        };
        let staged: Vec<_> = writes.iter().map(&mut stage).collect();
        drafts.retain(|link, draft| {
            let Some((deliver, message)) = self.readers.get_mut(link) else { return false };
            let stands = deliver(draft) || !by_client;
            if stands {
                std::mem::swap(message, draft);
            }
            stands
        });
        let commit = |((id, _), staged): (&(&NodeId, _), _)| match (staged, self.variable(id)) {
            (Err(status), _) => status,
            (Ok((value, link)), Some(own))
                if Option::is_none_or(link, |link| drafts.contains_key(&link)) =>
            {
                (own.value, own.quality) = (value, StatusCode::Good);
                StatusCode::Good
            }
            _ => StatusCode::BadOutOfService,
        };
        writes.iter().zip(staged).map(commit).collect()
    }
}
