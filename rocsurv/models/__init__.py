"""Controls, fitted trees and forests, their predictions and their files."""
