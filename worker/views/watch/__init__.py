"""`auc-worker watch`: output topics -> messages -> board -> a screen, or plain lines."""
