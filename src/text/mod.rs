//! Text as people save it, and text that is safe to show.
