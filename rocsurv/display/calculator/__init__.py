"""The calculator: one page that predicts from an exported model. `script/` holds what runs in the browser."""
