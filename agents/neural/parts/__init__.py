"""What the learners share: features, networks, policies, experience, losses, and the loop over executions."""
