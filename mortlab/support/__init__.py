"""What every layer needs: errors, compiling, parallel work and the saved-file format."""
