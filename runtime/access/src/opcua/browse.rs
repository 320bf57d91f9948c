//! Following references.

use std::sync::Arc;

use opcua::nodes::TypeTree;
use opcua::server::node_manager::{AddReferenceResult, BrowseNode, NodeMetadata};
use opcua::types::{NodeId, StatusCode};

use super::tree::{Kind, Tree};

/// Where a long list goes on. It keeps its tree, so that a swap between two pages skips nothing.
struct Bookmark(Arc<Tree>, usize);

pub fn metadata(tree: &Tree, id: &NodeId) -> Option<NodeMetadata> {
    let node = tree.find(id)?;
    Some(NodeMetadata {
        node_id: id.clone().into(),
        type_definition: node.kind.type_definition().unwrap_or_default().into(),
        display_name: node.name.name.as_ref().into(),
        browse_name: node.name.clone(),
        node_class: node.kind.class(),
    })
}

pub fn browse(tree: &Arc<Tree>, types: &dyn TypeTree, request: &mut BrowseNode) {
    let bookmark = request.take_continuation_point().map(|own| *own);
    let Bookmark(tree, start) = bookmark.unwrap_or_else(|| Bookmark(tree.clone(), 0));
    let Some(node) = tree.find(request.node_id()) else { return };
    if !matches!(node.kind, Kind::Standard(_)) {
        request.set_status(StatusCode::Good);
    }
    let references = tree.references(request.node_id(), &node);
    for (index, (kind, other, is_forward)) in references.into_iter().enumerate().skip(start) {
        let is_wanted =
            if is_forward { request.allows_forward() } else { request.allows_inverse() };
        let Some(other) = is_wanted.then(|| metadata(&tree, &other)).flatten() else { continue };
        if let AddReferenceResult::Full(_) =
            request.add(types, other.into_ref_desc(is_forward, kind))
        {
            return request.set_next_continuation_point(Box::new(Bookmark(tree.clone(), index)));
        }
    }
}
