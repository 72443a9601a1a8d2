"""How node programs talk, with no I/O: messages, spanning trees and ordering."""
