# dsgt certs deploy/kubernetes/certs --agent 'agent-*'
# kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dsgt

resources:
  - namespace.yaml
  - coordinator.yaml
  - agents.yaml

# Uncomment on kind, minikube or k3s, whose volumes cannot be shared between nodes.
# components: [single-node]

images:
  - name: dsgt
    newName: dsgt  # Where you pushed the image.
    newTag: local

labels:
  - pairs:
      app.kubernetes.io/name: dsgt
    includeTemplates: true

configMapGenerator:
  - name: job
    files: [job.toml]

# The authority's key and the operator's stay on your machine.
secretGenerator:
  - name: coordinator-tls
    type: kubernetes.io/tls
    files:
      - certs/coordinator/ca.crt
      - certs/coordinator/tls.crt
      - certs/coordinator/tls.key
  - name: agent-tls
    type: kubernetes.io/tls
    files:
      - certs/agents/agent-any/ca.crt
      - certs/agents/agent-any/tls.crt
      - certs/agents/agent-any/tls.key

patches:
  - path: member.yaml
    target: {kind: Job}

# `completions` in agents.yaml is the number of agents. The rest follows from it.
replacements:
  - source: {kind: Job, name: agent, fieldPath: spec.completions}
    targets:
      - select: {kind: Job, name: agent}
        fieldPaths: [spec.parallelism]
      - select: {kind: Job, name: coordinator}
        fieldPaths: ["spec.template.spec.containers.[name=dsgt].args.3"]
        options: {delimiter: "=", index: 1}
